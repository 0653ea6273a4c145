//! Valgrind's client requests: a run of instructions that does nothing on a real CPU.

/// Sends a request to the Valgrind tool that runs this process. Returns its answer, or `otherwise`
/// if there is no tool or it does not know the request.
#[inline]
pub fn request<const N: usize>(code: usize, args: [usize; N], otherwise: usize) -> usize {
    let mut block = [code, 0, 0, 0, 0, 0];
    block[1..=N].copy_from_slice(&args);
    send(&block, otherwise)
}

#[cfg(all(target_arch = "x86_64", target_pointer_width = "64"))]
#[inline]
fn send(block: &[usize; 6], mut answer: usize) -> usize {
    // SAFETY: the rotations add up to two whole turns, and the exchange changes nothing.
    unsafe {
        std::arch::asm!(
            "rol rdi, 3", "rol rdi, 13", "rol rdi, 61", "rol rdi, 51", "xchg rbx, rbx",
            in("rax") block,
            inout("rdx") answer,
            options(nostack),
        );
    }
    answer
}

#[cfg(all(target_arch = "aarch64", target_pointer_width = "64"))]
#[inline]
fn send(block: &[usize; 6], mut answer: usize) -> usize {
    // SAFETY: the rotations add up to two whole turns, and the `orr` changes nothing.
    unsafe {
        std::arch::asm!(
            "ror x12, x12, #3", "ror x12, x12, #13", "ror x12, x12, #51", "ror x12, x12, #61",
            "orr x10, x10, x10",
            in("x4") block,
            inout("x3") answer,
            options(nostack),
        );
    }
    answer
}

#[cfg(not(all(
    any(target_arch = "x86_64", target_arch = "aarch64"),
    target_pointer_width = "64"
)))]
fn send(_block: &[usize; 6], otherwise: usize) -> usize {
    otherwise
}
