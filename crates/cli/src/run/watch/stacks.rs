//! The names behind a profile's numbers: of modules, places and stacks.

use std::cell::OnceCell;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;

use mylib_names::{Frame, Listing, Module};
use mylib_records::layout::{ADDRESS_BITS, MODULES, Profile};

/// It reads each module when it first needs it, since the program may still be loading more.
pub struct Stacks<'a> {
    pub profile: &'a Profile,
    pub listing: Listing,
    modules: Vec<OnceCell<Module>>,
}

impl<'a> Stacks<'a> {
    pub fn of(profile: &'a Profile) -> Self {
        Self {
            profile,
            listing: Listing::default(),
            modules: (0..MODULES).map(|_| OnceCell::new()).collect(),
        }
    }

    /// At most `depth` frames, from the program's own call outwards, without those of the runtime.
    pub fn frames(&self, number: u32, depth: usize) -> Vec<Frame> {
        let stack = (number as usize).checked_sub(1);
        let stack = stack.and_then(|index| self.profile.stacks.used().get(index));
        let places = stack.into_iter().flat_map(|stack| &stack.frames);
        let found = places.filter_map(|place| self.find(place.load(Relaxed)));
        // A return address itself may belong to the next line.
        let frames = found.flat_map(|(module, address)| module.frames(address.saturating_sub(1)));
        mylib_names::own_frames(frames.collect(), depth)
    }

    /// The static variable at `place`, and the offset into it.
    pub fn variable(&self, place: u64) -> Option<(String, u64)> {
        let (module, address) = self.find(place)?;
        module.variable(address)
    }

    /// The file name of the module with this number.
    pub fn module_name(&self, number: u64) -> String {
        self.module(number)
            .map_or("?".into(), |module| module.name().into())
    }

    fn find(&self, place: u64) -> Option<(&Module, u64)> {
        Some((
            self.module(place >> ADDRESS_BITS)?,
            place % (1 << ADDRESS_BITS),
        ))
    }

    fn module(&self, number: u64) -> Option<&Module> {
        let index = (number as usize).checked_sub(1)?;
        let entry = self.profile.modules.used().get(index)?;
        Some(self.modules[index].get_or_init(|| {
            let path_from = |start: u32| {
                let bytes = entry
                    .path
                    .iter()
                    .skip(start as usize)
                    .map(|byte| byte.load(Relaxed));
                PathBuf::from(OsString::from_vec(
                    bytes.take_while(|&byte| byte != 0).collect(),
                ))
            };
            let whole = Some(path_from(0)).filter(|path| path.is_file());
            Module::at(whole.unwrap_or_else(|| path_from(entry.root_length.load(Relaxed))))
        }))
    }
}
