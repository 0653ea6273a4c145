//! Walking the calling thread's stack.

use super::modules::{self, Object};
use super::unwind::{self, Entry, FRAME_POINTER, Registers, STACK_POINTER};
use gimli::{BaseAddresses, EhFrameHdr, NativeEndian, UnwindSection};

/// No page is smaller.
const PAGE: u64 = 4096;
/// More than the preload's own functions ever nest, even under a signal handler.
const MOST_FRAMES: usize = 64;

/// Calls `visit` for each caller outside the preload, innermost first, until that returns false. It
/// gets the return address, and the place on the stack where a call has pushed that, if one has.
#[inline(never)]
pub fn callers(visit: &mut dyn FnMut(usize, Option<usize>) -> bool) {
    let mut registers = own_registers();
    let mut readable = registers.get(STACK_POINTER).unwrap_or(0) / PAGE;
    let mut read = |address: u64| {
        if !address.is_multiple_of(8) || address / PAGE != readable && !is_readable(address) {
            return None;
        }
        readable = address / PAGE;
        // SAFETY: the word is aligned, and its page can be read.
        Some(unsafe { (address as *const u64).read_volatile() })
    };
    for _ in 0..MOST_FRAMES {
        let Some(object) = modules::object_at(registers.instruction() as usize) else {
            return;
        };
        if registers.has_called && !object.is_preload() {
            let slot = registers.get(STACK_POINTER).map(|top| top.wrapping_sub(8));
            let slot = slot.filter(|&slot| read(slot) == Some(registers.address));
            if !visit(registers.address as usize, slot.map(|slot| slot as usize)) {
                return;
            }
        }
        let entry = entry_for(&object, registers.instruction());
        match entry.and_then(|entry| registers.caller(&entry, &mut read)) {
            Some(caller) => registers = caller,
            None => return,
        }
    }
}

/// Those that are needed to leave the function into which this is inlined.
#[inline(always)]
fn own_registers() -> Registers {
    let (address, stack, frame);
    // SAFETY: this only reads registers. The outputs are named, so that none overwrites an input.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("lea rax, [rip]", "mov rcx, rsp", "mov rdx, rbp",
            out("rax") address, out("rcx") stack, out("rdx") frame, options(preserves_flags));
        // Naming the link register makes the function save it first.
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("adr x0, .", "mov x1, sp", "mov x2, x29",
            out("x0") address, out("x1") stack, out("x2") frame, out("x30") _, options(preserves_flags));
    }
    let mut registers = Registers::default();
    registers.address = address;
    registers.set(STACK_POINTER, Some(stack));
    registers.set(FRAME_POINTER, Some(frame));
    registers
}

/// Asks the kernel through `futex`, which every sandbox allows. The wait's deadline has passed.
fn is_readable(address: u64) -> bool {
    let operation = (libc::FUTEX_WAIT_BITSET | libc::FUTEX_PRIVATE_FLAG) as usize;
    let past = [0_u64; 2];
    let (unlikely, time, anyone) = (0x8badf00d, past.as_ptr() as usize, u32::MAX as usize);
    let arguments = [address as usize, operation, unlikely, time, 0, anyone];
    // SAFETY: the call only reads, and the kernel checks the address.
    let result = unsafe { mylib::sys::syscall(libc::SYS_futex, arguments) };
    matches!(result, Err(libc::EAGAIN | libc::ETIMEDOUT))
}

#[inline(never)]
fn entry_for(object: &Object, address: u64) -> Option<Entry<'_>> {
    let from = |start: usize| {
        // In a program with gaps between its segments, each of them is an object of its own.
        let length = modules::object_at(start)?.end.checked_sub(start)?;
        // SAFETY: the tables are mapped with the module, and say themselves where they end.
        Some(unsafe { std::slice::from_raw_parts(start as *const u8, length) })
    };
    let bases = BaseAddresses::default().set_eh_frame_hdr(object.unwind_index as u64);
    let index = EhFrameHdr::new(from(object.unwind_index)?, NativeEndian);
    let index = index.parse(&bases, 8).ok()?;
    let start = index.eh_frame_ptr().direct().ok()?;
    let (section, bases) = (
        unwind::section(from(start as usize)?),
        bases.set_eh_frame(start),
    );
    let entry = (index.table()?)
        .fde_for_address(&section, &bases, address, UnwindSection::cie_from_offset)
        .ok()?;
    Some(Entry {
        section,
        bases,
        entry,
    })
}
