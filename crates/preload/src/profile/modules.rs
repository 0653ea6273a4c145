//! Turning addresses into places in files, which the command can look up after the process is gone.

use super::layout::{ADDRESS_BITS, MODULES, Module, Profile};
use super::table::find_or_claim;
use libc::{c_char, c_int, c_void};
use mylib::hash::mix;
use std::ffi::CStr;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

/// glibc's `struct dl_find_object`.
#[repr(C)]
struct Object {
    flags: u64,
    start: usize,
    end: usize,
    link_map: *const LinkMap,
    rest: [u64; 12],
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

/// Where a library is mapped.
pub struct Extent([AtomicUsize; 2]);

pub static PRELOAD: Extent = Extent::unknown();
pub static UNWINDER: Extent = Extent::unknown();

impl Extent {
    const fn unknown() -> Self {
        Self([AtomicUsize::new(0), AtomicUsize::new(0)])
    }

    /// Takes that of the library which holds `address`.
    fn find(&self, address: usize) {
        if let Some(object) = object_at(address) {
            self.0[0].store(object.start, Relaxed);
            self.0[1].store(object.end, Relaxed);
        }
    }

    pub fn contains(&self, address: usize) -> bool {
        (self.0[0].load(Relaxed)..self.0[1].load(Relaxed)).contains(&address)
    }
}

/// Runs once, before anything else here.
pub fn prepare() {
    // SAFETY: the name is a C string, and the function has that signature.
    let find = unsafe {
        let address = libc::dlsym(libc::RTLD_DEFAULT, c"_dl_find_object".as_ptr());
        std::mem::transmute::<*mut c_void, Option<FindObject>>(address)
    };
    if let Some(find) = find {
        FIND_OBJECT.get_or_init(|| find);
    }
    unsafe extern "C" {
        fn _Unwind_Resume();
    }
    PRELOAD.find(prepare as *const () as usize);
    UNWINDER.find(_Unwind_Resume as *const () as usize);
}

fn object_at(address: usize) -> Option<Object> {
    // SAFETY: zeros are valid for each field.
    let mut object = unsafe { std::mem::zeroed() };
    (FIND_OBJECT.get()?(address, &mut object) == 0).then_some(object)
}

/// The place of `address`, or 0 if it is in no module.
pub fn place(profile: &Profile, address: usize) -> u64 {
    let Some(object) = object_at(address) else {
        return 0;
    };
    // SAFETY: the module stays loaded while this thread runs its code or waits for its lock.
    let (bias, name) = unsafe {
        (
            (*object.link_map).bias,
            CStr::from_ptr((*object.link_map).name),
        )
    };
    let module = match name.to_bytes() {
        [] => program(profile),
        name => number(profile, name),
    };
    match module {
        0 => 0,
        module => u64::from(module) << ADDRESS_BITS | address.wrapping_sub(bias) as u64,
    }
}

/// The executable's module index plus one, or 0.
pub fn program(profile: &Profile) -> u32 {
    /// Looking it up takes a system call, and most frames need it.
    static NUMBER: AtomicU32 = AtomicU32::new(0);
    if NUMBER.load(Relaxed) == 0 {
        NUMBER.store(number(profile, b""), Relaxed);
    }
    NUMBER.load(Relaxed)
}

/// The index plus one of the module that the loader knows as `name`, or 0 if there is no room.
#[inline(never)]
fn number(profile: &Profile, name: &[u8]) -> u32 {
    /// Less than `PATH_MAX`, since the thread's stack may be as small as 16 kB.
    const LONGEST_PREFIX: usize = 1024;

    let mut buffer = [0; LONGEST_PREFIX];
    let (link, separator): (_, &[u8]) = match name {
        [] => (Some(c"/proc/self/exe"), b""),
        [b'/', ..] => (None, b""),
        _ => (Some(c"/proc/self/cwd"), b"/"),
    };
    // SAFETY: the link's name is a C string, and the call writes inside the buffer.
    let read = |link: &CStr| unsafe {
        libc::readlink(link.as_ptr(), buffer.as_mut_ptr().cast(), LONGEST_PREFIX)
    };
    let Ok(length) = usize::try_from(link.map_or(0, read)) else {
        return 0;
    };
    let path = || buffer[..length].iter().chain(separator).chain(name);
    let id = path().fold(0, |hash, &byte| mix(hash, byte.into())) | 1;
    let fill = |module: &Module| {
        for (to, &byte) in module.path.iter().zip(path()) {
            to.store(byte, Relaxed);
        }
    };
    find_or_claim(&profile.modules, |module| &module.id, id, MODULES, fill)
        .map_or(0, |index| index as u32 + 1)
}
