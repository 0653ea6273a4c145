//! Turning addresses into places in files, which the command can look up after the process is gone.

use super::layout::{self, ADDRESS_BITS, Module};
use super::paths;
use super::table::MODULES;
use libc::{c_char, c_int, c_void};
use mylib::hash::{mix, spread};
use std::ffi::CStr;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};

/// glibc's `struct dl_find_object`.
#[repr(C)]
pub struct Object {
    flags: u64,
    start: usize,
    pub end: usize,
    link_map: *const LinkMap,
    /// The address of `.eh_frame_hdr`, or 0.
    pub unwind_index: usize,
    rest: [u64; 11],
}

/// The start of glibc's `struct link_map`.
#[repr(C)]
struct LinkMap {
    bias: usize,
    /// Empty for the executable.
    name: *const c_char,
}

/// `_dl_find_object`, of glibc 2.35. Unlike `dladdr` it takes no lock.
type FindObject = extern "C" fn(address: usize, result: &mut Object) -> c_int;
static FIND_OBJECT: OnceLock<FindObject> = OnceLock::new();

/// The executable's module index plus one, or 0.
static PROGRAM: AtomicU32 = AtomicU32::new(0);
/// Where the preload starts, unless it is part of the executable.
static PRELOAD: AtomicUsize = AtomicUsize::new(0);

/// Runs once, before anything else here, and before the program can lose access to `/proc`.
pub fn prepare() {
    // SAFETY: the name is a C string, and the function has that signature.
    let find = unsafe {
        let address = libc::dlsym(libc::RTLD_DEFAULT, c"_dl_find_object".as_ptr());
        std::mem::transmute::<*mut c_void, Option<FindObject>>(address)
    };
    if let Some(find) = find {
        FIND_OBJECT.get_or_init(|| find);
    }
    // SAFETY: these only read what the loader has left, and the second is null or a C string.
    let (headers, name) = unsafe {
        let name = libc::getauxval(libc::AT_EXECFN) as *const c_char;
        let name = name.as_ref().map_or(c"", |name| CStr::from_ptr(name));
        (libc::getauxval(libc::AT_PHDR) as usize, name)
    };
    // The kernel's idea of the executable is the loader, if the program was started through that.
    PROGRAM.store(paths::of_mapping(headers, name.to_bytes(), enter), Relaxed);
    let ours = object_at(prepare as *const () as usize).filter(|ours| !ours.name().is_empty());
    PRELOAD.store(ours.map_or(0, |ours| ours.start), Relaxed);
}

pub fn program() -> u32 {
    PROGRAM.load(Relaxed)
}

pub fn object_at(address: usize) -> Option<Object> {
    // SAFETY: zeros are valid for each field.
    let mut object = unsafe { std::mem::zeroed() };
    (FIND_OBJECT.get()?(address, &mut object) == 0).then_some(object)
}

/// The place of `address`, or 0 if it is in no module.
pub fn place(address: usize) -> u64 {
    let Some(object) = object_at(address) else {
        return 0;
    };
    match object.number() {
        0 => 0,
        module => {
            u64::from(module) << ADDRESS_BITS | address.wrapping_sub(object.link().bias) as u64
        }
    }
}

impl Object {
    pub fn is_preload(&self) -> bool {
        self.start == PRELOAD.load(Relaxed)
    }

    fn link(&self) -> &LinkMap {
        // SAFETY: the module stays loaded while this thread runs its code or uses its lock.
        unsafe { &*self.link_map }
    }

    fn name(&self) -> &[u8] {
        // SAFETY: the loader keeps the name for as long as the module.
        unsafe { CStr::from_ptr(self.link().name) }.to_bytes()
    }

    /// The module's index plus one, or 0 if there is no room.
    fn number(&self) -> u32 {
        /// The numbers of recent modules, each below a hash of the module's address and name.
        static RECENT: [AtomicU64; 512] = [const { AtomicU64::new(0) }; 512];
        const NUMBER: u64 = 0xffff;

        let name = self.name();
        if name.is_empty() {
            return program();
        }
        let hash = hash_of(self.start as u64, name) & !NUMBER;
        let recent = &RECENT[spread(hash, RECENT.len())];
        let known = recent.load(Relaxed);
        if known & !NUMBER == hash {
            return (known & NUMBER) as u32;
        }
        let number = match name {
            [b'/', ..] => enter(&[name]),
            // The working directory may have changed since the module was loaded.
            _ => paths::of_mapping(self.start, name, enter),
        };
        recent.store(hash | u64::from(number), Relaxed);
        number
    }
}

fn hash_of(seed: u64, text: &[u8]) -> u64 {
    (text.iter()).fold(seed, |hash, &byte| mix(hash, byte.into()))
}

/// Enters the module whose path is made of the `parts`, and gives its number.
fn enter(parts: &[&[u8]]) -> u32 {
    let root = paths::root();
    let path = || root.clone().chain(parts.iter().copied().flatten().copied());
    let id = path().fold(0, |hash, byte| mix(hash, byte.into())) | 1;
    let fill = |module: &Module| {
        module.root_length.store(root.len() as u32, Relaxed);
        (module.path.iter().zip(path())).for_each(|(to, byte)| to.store(byte, Relaxed));
    };
    let found = MODULES.find_or_claim(0..layout::MODULES, |module| &module.id, id, fill);
    found.map_or(0, |(index, _)| index as u32 + 1)
}

/// Looks up the modules that were loaded by a relative path, while `/proc` can still tell them.
pub fn enter_relative() {
    extern "C" fn visit(module: *mut libc::dl_phdr_info, _: usize, _: *mut c_void) -> c_int {
        // SAFETY: the loader passes a module that stays loaded during the call.
        let headers = unsafe { (*module).dlpi_phdr }.addr();
        if let Some(object) = object_at(headers).filter(|it| !it.name().starts_with(b"/")) {
            object.number();
        }
        0
    }
    // SAFETY: the callback uses no argument of ours.
    unsafe { libc::dl_iterate_phdr(Some(visit), std::ptr::null_mut()) };
}
