//! Reading the call that comes before a return address.
//!
//! A function that has ended in a jump is missing from the stack, and a stripped library has no name
//! for the one that it jumped to. The caller's own instruction still says what it called.

use super::process::Process;

/// The function that was called, if the instruction names it or its slot in the GOT.
#[cfg(target_arch = "x86_64")]
pub fn callee(process: &Process, return_address: u64) -> Option<u64> {
    const END_BRANCH: &[u8] = &[0xf3, 0x0f, 0x1e, 0xfa];
    const BOUNDS_PREFIX: &[u8] = &[0xf2];
    const JUMP_THROUGH_SLOT: &[u8] = &[0xff, 0x25];
    let from = |end: u64, distance: &[u8; 4]| {
        end.wrapping_add_signed(i32::from_le_bytes(*distance).into())
    };

    let target = match &process.bytes::<6>(return_address.checked_sub(6)?)? {
        [0xff, 0x15, distance @ ..] => return process.word(from(return_address, distance)),
        [_, 0xe8, distance @ ..] => from(return_address, distance),
        _ => return None,
    };
    // An entry of the PLT jumps through the slot. mold's first loads a register, in six bytes.
    let entry = process.bytes::<16>(target)?;
    let code = entry.strip_prefix(END_BRANCH).unwrap_or(&entry);
    let code = code.strip_prefix(BOUNDS_PREFIX).unwrap_or(code);
    let code = if code.starts_with(&[0x41, 0xbb]) {
        &code[6..]
    } else {
        code
    };
    match code
        .strip_prefix(JUMP_THROUGH_SLOT)
        .and_then(<[u8]>::split_first_chunk)
    {
        Some((distance, rest)) => {
            process.word(from(target + (entry.len() - rest.len()) as u64, distance))
        }
        None => Some(target),
    }
}

/// The function that was called, if the instruction is `bl`.
#[cfg(target_arch = "aarch64")]
pub fn callee(process: &Process, return_address: u64) -> Option<u64> {
    let call_at = return_address.checked_sub(4)?;
    let call = process.int(call_at).filter(|it| it >> 26 == 0b100101)?;
    let target = call_at.wrapping_add_signed(i64::from((call << 6) as i32 >> 4));
    // An entry of the PLT starts with `adrp x16, page` and `ldr x17, [x16, offset]`.
    let (page, load) = (process.int(target)?, process.int(target + 4)?);
    if page & 0x9f00_001f != 0x9000_0010 || load & 0xffc0_03ff != 0xf940_0211 {
        return Some(target);
    }
    let pages = ((page << 8) as i32 >> 13) << 2 | (page >> 29 & 3) as i32;
    let page = (target & !0xfff).wrapping_add_signed(i64::from(pages) << 12);
    process.word(page + u64::from(load >> 10 & 0xfff) * 8)
}

/// Whether the call could have been to `function`: it names that, or goes through a pointer.
pub fn may_call(process: &Process, return_address: u64, function: u64) -> bool {
    let is_indirect = || {
        // The opcode, and then a byte whose middle bits say "call", and up to five more.
        let code = process.bytes::<7>(return_address.checked_sub(7)?)?;
        let is_call = |at: usize| code[at] == 0xff && code[at + 1] >> 3 & 7 == 2;
        Some([0, 1, 3, 4, 5].into_iter().any(is_call))
    };
    match callee(process, return_address) {
        Some(callee) => callee == function,
        None => cfg!(target_arch = "x86_64") && is_indirect() == Some(true),
    }
}
