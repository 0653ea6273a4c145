//! Naming the places in a profile.

use std::cell::OnceCell;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::sync::atomic::Ordering::Relaxed;

use mylib_names::Module;
pub use mylib_names::{Frame, member};

use super::layout::{ADDRESS_BITS, Profile};

/// It reads each module when it first needs it, since the program may still be loading more.
pub struct Symbols<'a> {
    profile: &'a Profile,
    modules: Vec<OnceCell<Module>>,
}

impl<'a> Symbols<'a> {
    pub fn of(profile: &'a Profile) -> Self {
        let modules = profile.modules.iter().map(|_| OnceCell::new()).collect();
        Self { profile, modules }
    }

    /// The file name of the module with this number.
    pub fn module_name(&self, number: u64) -> String {
        self.module(number).map_or("?", Module::name).into()
    }

    /// The static variable at `place`, and the offset into it.
    pub fn variable(&self, place: u64) -> Option<(String, u64)> {
        let module = self.module(place >> ADDRESS_BITS)?;
        module.variable(place % (1 << ADDRESS_BITS))
    }

    /// The functions that made the call which returns to `place`, innermost first.
    pub fn frames(&self, place: u64) -> Vec<Frame> {
        // The return address itself may belong to the next line.
        let call = (place % (1 << ADDRESS_BITS)).saturating_sub(1);
        let module = self.module(place >> ADDRESS_BITS);
        module.map_or(Vec::new(), |module| module.frames(call))
    }

    fn module(&self, number: u64) -> Option<&Module> {
        let index = (number as usize).checked_sub(1)?;
        let path = self.profile.modules.get(index)?.path.iter();
        let bytes = path
            .map(|byte| byte.load(Relaxed))
            .take_while(|&it| it != 0);
        let load = || Module::at(OsString::from_vec(bytes.collect()).into());
        Some(self.modules[index].get_or_init(load))
    }
}
