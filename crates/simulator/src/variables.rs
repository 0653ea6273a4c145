//! The values behind `sys::global!` and `sys::per_thread!`. They last as long as a machine.

use crate::threads;
use crossbeam_utils::CachePadded;
use std::any::{Any, TypeId};
use std::cell::RefCell;

/// Each value goes by the type of the function that gives it.
type Variables = Vec<(TypeId, Box<dyn Any>)>;

/// The process's variables, and then each thread's. Without a machine it is empty.
type Scopes = Vec<Variables>;

thread_local!(static SCOPES: RefCell<Scopes> = const { RefCell::new(Vec::new()) });

/// # Panics
/// If the calling thread has a machine already.
pub fn begin(threads: u32) {
    assert!(SCOPES.with_borrow(Vec::is_empty), "one machine at a time");
    SCOPES.set((0..=threads).map(|_| Variables::new()).collect());
}

pub fn end() {
    SCOPES.take();
}

/// The variable that the type `Site` names, which starts as zeros on lines of its own.
///
/// # Safety
/// Zeros must be a valid `T`, a site must have one `T`, and the reference must not be used once the
/// machine is gone.
unsafe fn find<T: 'static, Site: 'static>(scope: usize, _site: Site) -> &'static T {
    let site = TypeId::of::<Site>();
    SCOPES.with_borrow_mut(|scopes| {
        let variables = &mut scopes[scope];
        let known = variables.iter().position(|(id, _)| *id == site);
        let index = known.unwrap_or_else(|| {
            // Some tables are larger than a thread's stack, so none is made there.
            let mut value = Box::<CachePadded<T>>::new_uninit();
            // SAFETY: the caller's promise.
            let value = unsafe {
                value.as_mut_ptr().write_bytes(0, 1);
                value.assume_init()
            };
            variables.push((site, value));
            variables.len() - 1
        });
        let value = std::ptr::from_ref(&*variables[index].1).cast::<CachePadded<T>>();
        // SAFETY: that is the site's type, and the box lasts as long as the machine.
        unsafe { &**value }
    })
}

/// # Safety
/// As for [`find`].
pub unsafe fn find_global<T>(site: impl Sized + 'static) -> &'static T {
    // SAFETY: the caller's promise.
    unsafe { find(0, site) }
}

/// # Safety
/// As for [`find`].
pub unsafe fn find_own<T>(site: impl Sized + 'static) -> &'static T {
    let id = threads::running().expect("only a simulated thread has variables");
    // SAFETY: the caller's promise.
    unsafe { find(id as usize + 1, site) }
}
