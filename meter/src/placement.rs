//! Making objects at the same address in every run, as far as the algorithms can tell.
//!
//! They hash the low 32 bits of a lock's address into shared tables. On the heap those bits are
//! random, and the same seed would not give the same counts.

use crate::Error;
use std::ops::{Deref, Range};

/// The multiples of 2^32 to try. They are far from the heap and the stacks, and within the smallest
/// address space that Linux uses on a 64-bit processor.
const BASES: Range<u64> = 16..96;

/// A value on pages of its own.
pub struct Pinned<T>(*mut T);

impl<T> Pinned<T> {
    pub fn new(value: T) -> Result<Self, Error> {
        let mut hints = BASES.map(|base| (base << 32) as usize);
        loop {
            let hint = hints.next().unwrap_or(0);
            // SAFETY: without MAP_FIXED the address is only a wish, so no mapping is disturbed.
            let pages = unsafe {
                libc::mmap(
                    std::ptr::without_provenance_mut(hint),
                    size_of::<T>(),
                    libc::PROT_READ | libc::PROT_WRITE,
                    libc::MAP_PRIVATE | libc::MAP_ANONYMOUS,
                    -1,
                    0,
                )
            };
            if pages == libc::MAP_FAILED {
                return Err(Error::Memory(std::io::Error::last_os_error()));
            }
            // If no wish is granted, any place will do: the counts are as right as before.
            if pages.addr() == hint || hint == 0 {
                // SAFETY: the pages are ours, and large enough.
                unsafe { pages.cast::<T>().write(value) };
                return Ok(Self(pages.cast()));
            }
            // SAFETY: nothing refers to these pages.
            unsafe { libc::munmap(pages, size_of::<T>()) };
        }
    }
}

impl<T> Deref for Pinned<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: `new` has written the value, and only `drop` ends it.
        unsafe { &*self.0 }
    }
}

impl<T> Drop for Pinned<T> {
    fn drop(&mut self) {
        // SAFETY: the value and its pages are ours, and no borrow is left.
        unsafe {
            self.0.drop_in_place();
            libc::munmap(self.0.cast(), size_of::<T>());
        }
    }
}
