//! Reaching the memory that the command shares.
//!
//! The calls are raw, so they are not cancellation points, and no other preload, which might take
//! locks, sees them.

use super::layout::{Profile, SEGMENT, SOCKET_VARIABLE, VARIABLE};
use crate::environment::variable;
use libc::{c_int, c_long};
use std::ffi::CStr;
use std::mem::zeroed;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

const SIZE: usize = size_of::<Profile>();

pub enum Source {
    File(Descriptor),
    /// The address of a System V segment. The command makes one where files may not be so large.
    Segment(usize),
}

pub struct Descriptor(pub usize);

static IS_SANDBOXED: AtomicBool = AtomicBool::new(false);

/// From now on every [`call`] fails, since a sandbox might answer it by killing the process.
pub fn forbid_calls() {
    IS_SANDBOXED.store(true, Relaxed);
}

pub fn is_sandboxed() -> bool {
    IS_SANDBOXED.load(Relaxed)
}

/// Makes a system call, and keeps `errno`.
///
/// # Safety
/// The arguments are valid for the call.
pub unsafe fn call<const N: usize>(number: c_long, arguments: [usize; N]) -> Option<usize> {
    // SAFETY: the caller's promise.
    (!is_sandboxed()).then(|| unsafe { mylib::sys::syscall(number, arguments) }.ok())?
}

impl Descriptor {
    pub fn open(path: &CStr, flags: c_int) -> Option<Self> {
        let flags = (flags | libc::O_CLOEXEC) as usize;
        let arguments = [libc::AT_FDCWD as usize, path.as_ptr() as usize, flags];
        // SAFETY: the path is a C string.
        unsafe { call(libc::SYS_openat, arguments) }.map(Self)
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        // SAFETY: the descriptor is ours.
        unsafe { call(libc::SYS_close, [self.0]) };
    }
}

impl Source {
    pub fn find() -> Option<Self> {
        let setting = variable(VARIABLE)?;
        match setting
            .to_str()
            .ok()
            .and_then(|it| it.strip_prefix(SEGMENT))
        {
            Some(id) => attach_segment(id.parse().ok()?).map(Self::Segment),
            None => open_path(setting).or_else(ask_command).map(Self::File),
        }
    }

    /// Maps a part, which starts at a page, for good.
    pub fn map(&self, offset: usize, bytes: usize) -> Option<usize> {
        let access = (libc::PROT_READ | libc::PROT_WRITE) as usize;
        let kind = libc::MAP_SHARED as usize;
        match self {
            // SAFETY: the mapping is new.
            Self::File(file) => unsafe {
                call(libc::SYS_mmap, [0, bytes, access, kind, file.0, offset])
            },
            Self::Segment(start) => map_again(start + offset, bytes),
        }
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        if let Self::Segment(start) = *self {
            // SAFETY: nothing points into this mapping.
            unsafe { call(libc::SYS_munmap, [start, SIZE]) };
        }
    }
}

/// Makes a second mapping, which starts with the same shared page as the one at `address`.
pub fn map_again(address: usize, bytes: usize) -> Option<usize> {
    let flags = libc::MREMAP_MAYMOVE as usize;
    // SAFETY: with an old size of 0, the call changes no existing mapping.
    unsafe { call(libc::SYS_mremap, [address, 0, bytes, flags]) }
}

fn attach_segment(id: usize) -> Option<usize> {
    // SAFETY: zeros are a valid status, which the kernel fills in. The mapping is new.
    unsafe {
        let mut status: libc::shmid_ds = zeroed();
        let arguments = [
            id,
            libc::IPC_STAT as usize,
            (&raw mut status).expose_provenance(),
        ];
        call(libc::SYS_shmctl, arguments).filter(|_| status.shm_segsz == SIZE)?;
        call(libc::SYS_shmat, [id, 0, 0])
    }
}

/// The owner of the file at `path` from `folder`, if it has a profile's size.
fn owner_of_profile(folder: usize, path: &CStr) -> Option<u32> {
    // SAFETY: zeros are a valid status, which the kernel fills in. The path is a C string.
    unsafe {
        let mut status: libc::stat = zeroed();
        let (path, flags) = (
            path.as_ptr().expose_provenance(),
            libc::AT_EMPTY_PATH as usize,
        );
        let arguments = [folder, path, (&raw mut status).expose_provenance(), flags];
        call(libc::SYS_newfstatat, arguments)?;
        (status.st_size == SIZE as libc::off_t).then_some(status.st_uid)
    }
}

/// The path may have come to mean another file, if the command has ended and this is a daemon.
fn open_path(path: &CStr) -> Option<Descriptor> {
    owner_of_profile(libc::AT_FDCWD as usize, path)?;
    Descriptor::open(path, libc::O_RDWR)
}

/// For a process of another user, or one with another `/proc`.
fn ask_command() -> Option<Descriptor> {
    let mut parts = variable(SOCKET_VARIABLE)?.to_str().ok()?.split(':');
    let (user, name, secret) = (parts.next()?.parse().ok()?, parts.next()?, parts.next()?);
    let socket = connect(name)?;
    let arguments = [
        socket.0,
        secret.as_ptr().expose_provenance(),
        secret.len(),
        0,
        0,
        0,
    ];
    // SAFETY: the secret has that length.
    unsafe { call(libc::SYS_sendto, arguments) }?;
    // Anybody may take the name once the command has ended, but cannot pass for its user.
    receive_file(&socket).filter(|file| owner_of_profile(file.0, c"") == Some(user))
}

fn connect(name: &str) -> Option<Descriptor> {
    /// A command that has been stopped must not keep the program from starting.
    const TIMEOUT: libc::timeval = libc::timeval {
        tv_sec: 10,
        tv_usec: 0,
    };
    const FAMILY_BYTES: usize = size_of::<libc::sa_family_t>();

    let kind = (libc::SOCK_DGRAM | libc::SOCK_CLOEXEC) as usize;
    // SAFETY: zeros are a valid address, and each pointer comes with no more than its size.
    unsafe {
        let socket = Descriptor(call(libc::SYS_socket, [libc::AF_UNIX as usize, kind, 0])?);
        let timeout = TIMEOUT;
        for option in [libc::SO_SNDTIMEO, libc::SO_RCVTIMEO] {
            let (level, option) = (libc::SOL_SOCKET as usize, option as usize);
            let (value, bytes) = (
                (&raw const timeout).expose_provenance(),
                size_of_val(&timeout),
            );
            call(
                libc::SYS_setsockopt,
                [socket.0, level, option, value, bytes],
            )?;
        }
        let mut address: libc::sockaddr_un = zeroed();
        address.sun_family = libc::AF_UNIX as libc::sa_family_t;
        // An abstract name starts with a zero.
        let room = address.sun_path.get_mut(1..=name.len())?;
        (room.iter_mut().zip(name.bytes())).for_each(|(to, byte)| *to = byte as libc::c_char);
        let address = (&raw const address).expose_provenance();
        // Binding to the family alone has the kernel choose a name, to which the reply can come.
        call(libc::SYS_bind, [socket.0, address, FAMILY_BYTES])?;
        let bytes = FAMILY_BYTES + 1 + name.len();
        call(libc::SYS_connect, [socket.0, address, bytes]).map(|_| socket)
    }
}

fn receive_file(socket: &Descriptor) -> Option<Descriptor> {
    #[repr(C)]
    struct Rights(libc::cmsghdr, c_int);

    // SAFETY: zeros are valid for both, and the message points only to `rights`, with its size.
    unsafe {
        let (mut rights, mut message): (Rights, libc::msghdr) = zeroed();
        message.msg_control = (&raw mut rights).cast();
        message.msg_controllen = size_of::<libc::cmsghdr>() + size_of::<c_int>();
        let flags = libc::MSG_CMSG_CLOEXEC as usize;
        call(
            libc::SYS_recvmsg,
            [socket.0, (&raw mut message).expose_provenance(), flags],
        )?;
        (rights.0.cmsg_type == libc::SCM_RIGHTS).then(|| Descriptor(rights.1 as usize))
    }
}
