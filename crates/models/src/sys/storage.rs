//! Process-wide and per-thread state, made anew for each execution.

use super::execution::per_execution;
use std::any::{Any, TypeId};
use std::cell::RefCell;

pub(super) type Word = loom::sync::atomic::AtomicU64;

/// Enough for every table at its modelled size.
const SPARE_WORDS: usize = 24;

/// A table is made when it is first used, but loom must see its atomics as older than any thread.
/// So it is made of words that were set aside at the start.
pub(super) struct Globals {
    tables: RefCell<Vec<(TypeId, Box<dyn Any>)>>,
    spare: RefCell<Vec<Word>>,
}

per_execution!(pub(super) fn globals() -> Globals);

impl Default for Globals {
    fn default() -> Self {
        let spare = (0..SPARE_WORDS).map(|_| Word::new(0)).collect();
        Self {
            tables: RefCell::default(),
            spare: RefCell::new(spare),
        }
    }
}

impl Globals {
    pub(super) fn zero(&self) -> Word {
        let is_for_a_table = self.tables.try_borrow().is_err();
        if is_for_a_table {
            self.spare.borrow_mut().pop().expect("raise SPARE_WORDS")
        } else {
            Word::new(0)
        }
    }
}

/// The value that `make` made in this execution.
pub(crate) fn find_global<T: 'static, F: FnOnce() -> T + 'static>(make: F) -> &'static T {
    let all = globals();
    let mut globals = all.tables.borrow_mut();
    let index = globals
        .iter()
        .position(|(id, _)| *id == TypeId::of::<F>())
        .unwrap_or_else(|| {
            globals.push((TypeId::of::<F>(), Box::new(make())));
            globals.len() - 1
        });
    // SAFETY: the box lasts until the next execution begins, and no thread of this one outlives that.
    unsafe { &*std::ptr::from_ref(globals[index].1.downcast_ref().unwrap()) }
}

macro_rules! global {
    (unsafe fn $name:ident() -> $type:ty) => {
        fn $name() -> &'static $type {
            $crate::sys::find_global(|| <$type>::default())
        }
    };
}

macro_rules! immortal {
    ($(#[$doc:meta])* unsafe fn $name:ident() -> Option<$type:ty>) => {
        pub fn $name() -> Option<&'static $type> {
            Some($crate::sys::find_global(<$type>::default))
        }
    };
}

macro_rules! per_thread {
    ($(#[$doc:meta])* unsafe fn $name:ident() -> $type:ty) => {
        #[allow(non_camel_case_types, dead_code)]
        struct $name {}

        #[allow(dead_code)]
        impl $name {
            fn if_quick() -> Option<&'static $type> {
                Some($name())
            }
        }

        fn $name() -> &'static $type {
            loom::thread_local!(static VALUE: $type = <$type>::default());
            // SAFETY: the value lasts as long as the modelled thread, which keeps the reference.
            VALUE.with(|value| unsafe { &*std::ptr::from_ref(value) })
        }
    };
}

pub(crate) use {global, immortal, per_thread};
