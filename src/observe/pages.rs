//! A growing array in pages straight from the kernel: locks are taken from inside `malloc`.

use crate::sys;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

const FIRST_SIZE: usize = 4096;

/// Zeros are an empty array.
pub struct Pages<T: Copy> {
    start: Option<NonNull<T>>,
    length: usize,
    bytes: usize,
}

impl<T: Copy> Pages<T> {
    pub const fn new() -> Self {
        Self {
            start: None,
            length: 0,
            bytes: 0,
        }
    }

    /// Gives `None` if there is no memory for it.
    #[must_use]
    pub fn push(&mut self, item: T) -> Option<()> {
        if (self.length + 1) * size_of::<T>() > self.bytes {
            self.grow()?;
        }
        // SAFETY: there is room for one more.
        unsafe { self.start().add(self.length).write(item) };
        self.length += 1;
        Some(())
    }

    /// Removes the items that are `unwanted`, and may reorder the rest.
    pub fn remove(&mut self, mut unwanted: impl FnMut(&T) -> bool) {
        for index in (0..self.length).rev() {
            if unwanted(&self[index]) {
                self[index] = self[self.length - 1];
                self.length -= 1;
            }
        }
    }

    fn start(&self) -> *mut T {
        self.start.unwrap_or(NonNull::dangling()).as_ptr()
    }

    #[cold]
    fn grow(&mut self) -> Option<()> {
        const ACCESS: usize = (libc::PROT_READ | libc::PROT_WRITE) as usize;
        const KIND: usize = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS) as usize;
        const MAY_MOVE: usize = libc::MREMAP_MAYMOVE as usize;
        #[cfg(target_pointer_width = "64")]
        use libc::SYS_mmap as MAP;
        #[cfg(target_pointer_width = "32")]
        use libc::SYS_mmap2 as MAP;

        let bytes = FIRST_SIZE.max(self.bytes * 2);
        // SAFETY: the mapping is new or ours, and nothing borrows from it.
        let mapped = unsafe {
            match self.start {
                None => sys::syscall(MAP, [0, bytes, ACCESS, KIND, usize::MAX]),
                Some(start) => sys::syscall(
                    libc::SYS_mremap,
                    [start.as_ptr() as usize, self.bytes, bytes, MAY_MOVE],
                ),
            }
        };
        (self.start, self.bytes) = (NonNull::new(mapped.ok()? as *mut T), bytes);
        Some(())
    }
}

impl<T: Copy> Deref for Pages<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: that many items have been written.
        unsafe { std::slice::from_raw_parts(self.start(), self.length) }
    }
}

impl<T: Copy> DerefMut for Pages<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: that many items have been written.
        unsafe { std::slice::from_raw_parts_mut(self.start(), self.length) }
    }
}

impl<T: Copy> Drop for Pages<T> {
    fn drop(&mut self) {
        if let Some(start) = self.start {
            // SAFETY: the mapping is ours.
            let _ =
                unsafe { sys::syscall(libc::SYS_munmap, [start.as_ptr() as usize, self.bytes]) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_survive_growth_and_the_removal_of_others() {
        let mut pages = Pages::new();
        (0..10_000_u64).for_each(|item| pages.push(item).unwrap());
        pages.remove(|item| item % 3 != 0);
        pages.sort_unstable();
        assert!(pages.iter().copied().eq((0..10_000).step_by(3)));
    }
}
