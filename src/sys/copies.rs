//! How copies of the library agree on the fork generation, where the C library does not count forks.
//!
//! They share no symbol. So each has an ELF note that points to its state, and a new one reads them.

use libc::{c_int, c_void, dl_phdr_info};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

/// The sizes of the name and the contents, the type, and the name. The contents follow: the distance
/// from there to the state.
pub const NOTE: [u32; 5] = [
    6,
    4,
    1,
    u32::from_ne_bytes(*b"myli"),
    u32::from_ne_bytes(*b"b\0\0\0"),
];

/// Puts the note for this copy's `$state` in its image.
macro_rules! announce {
    ($state:path) => {
        std::arch::global_asm!(
            ".pushsection .note.mylib,\"a\",%note",
            ".balign 4",
            ".long {}, {}, {}, {}, {}, {} - .",
            ".popsection",
            const $crate::sys::copies::NOTE[0],
            const $crate::sys::copies::NOTE[1],
            const $crate::sys::copies::NOTE[2],
            const $crate::sys::copies::NOTE[3],
            const $crate::sys::copies::NOTE[4],
            sym $state,
        );
    };
}
pub(super) use announce;

/// The generation of the copies that have started. The others, the caller among them, have 0.
pub fn highest_generation() -> u16 {
    let mut highest = 0_u16;
    // SAFETY: `visit` gets the pointer that it expects.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut highest).cast()) };
    highest
}

unsafe extern "C" fn visit(image: *mut dl_phdr_info, _size: usize, highest: *mut c_void) -> c_int {
    // SAFETY: the loader describes an image that stays mapped during this call. A note's segment
    // is made of words, and ours points into its own image.
    unsafe {
        let (image, highest) = (&*image, &mut *highest.cast::<u16>());
        let segments = std::slice::from_raw_parts(image.dlpi_phdr, image.dlpi_phnum.into());
        for segment in segments.iter().filter(|it| it.p_type == libc::PT_NOTE) {
            let start = image.dlpi_addr.wrapping_add(segment.p_vaddr) as *const u32;
            let words = std::slice::from_raw_parts(start, segment.p_memsz as usize / 4);
            for note in words.windows(NOTE.len() + 1) {
                if let Some([distance]) = note.strip_prefix(&NOTE) {
                    let state = (&raw const *distance).addr();
                    let state = state.wrapping_add_signed(*distance as i32 as isize);
                    let generation = (*(state as *const AtomicU32)).load(Relaxed) as u16;
                    *highest = generation.max(*highest);
                }
            }
        }
    }
    0
}
