//! State that lasts for one execution of a model. Loom's threads share one real thread, and it.

/// `per_execution!(fn name() -> Type)` defines such a value, and `reset`, which makes it anew.
macro_rules! per_execution {
    ($visibility:vis fn $name:ident() -> $type:ty) => {
        std::thread_local! {
            static CURRENT: std::cell::RefCell<Option<std::rc::Rc<$type>>> =
                const { std::cell::RefCell::new(None) };
        }

        $visibility fn $name() -> std::rc::Rc<$type> {
            CURRENT.with_borrow(|current| current.clone().expect("models run inside `check`"))
        }

        pub(super) fn reset() {
            CURRENT.set(Some(std::rc::Rc::default()));
        }
    };
}

pub(super) use per_execution;
