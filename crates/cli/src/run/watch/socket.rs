//! Handing the memory to a process that cannot open it through `/proc`, as after a change of user.
//!
//! Anybody can reach the socket, but only those who know a secret get an answer. That is in the
//! program's environment, which other users cannot read.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsRawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::process::Command;
use std::thread;

use mylib_records::layout::SOCKET_VARIABLE;

use crate::run::signals;

pub struct Socket {
    socket: UnixDatagram,
    file: File,
    secret: String,
}

impl Socket {
    pub fn open(file: &File, command: &mut Command) -> io::Result<Self> {
        let (name, secret) = (format!("mylib-{}", random_text()?), random_text()?);
        let socket = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name)?)?;
        let user = file.metadata()?.uid();
        command.env(SOCKET_VARIABLE, format!("{user}:{name}:{secret}"));
        Ok(Self {
            socket,
            file: file.try_clone()?,
            secret,
        })
    }

    /// Answers on a thread of its own, for as long as this process lives.
    pub fn serve(self) -> io::Result<()> {
        let serve = move || {
            let mut request = [0; 64];
            while let Ok((length, sender)) = self.socket.recv_from(&mut request) {
                if let Some(name) = sender
                    .as_abstract_name()
                    .filter(|_| self.is_secret(&request[..length]))
                {
                    self.send_file(name);
                }
            }
        };
        signals::with_all_blocked(|| thread::Builder::new().spawn(serve)).map(drop)
    }

    /// Its time does not depend on how much of a guess is right.
    fn is_secret(&self, guess: &[u8]) -> bool {
        let differences = guess
            .iter()
            .zip(self.secret.bytes())
            .map(|(one, other)| one ^ other);
        guess.len() == self.secret.len() && differences.fold(0, |all, bits| all | bits) == 0
    }

    /// A process that gets no answer runs unwatched, and is reported as such.
    fn send_file(&self, name: &[u8]) {
        #[repr(C)]
        struct Rights(libc::cmsghdr, libc::c_int);

        // SAFETY: zeros are valid for all three, and the message points to the others with no more
        // than their sizes.
        unsafe {
            let (mut address, mut rights, mut message): (libc::sockaddr_un, Rights, libc::msghdr) =
                std::mem::zeroed();
            address.sun_family = libc::AF_UNIX as _;
            (address.sun_path[1..].iter_mut().zip(name)).for_each(|(to, &byte)| *to = byte as _);
            rights.0.cmsg_len = libc::CMSG_LEN(size_of::<libc::c_int>() as _) as _;
            (rights.0.cmsg_level, rights.0.cmsg_type) = (libc::SOL_SOCKET, libc::SCM_RIGHTS);
            rights.1 = self.file.as_raw_fd();
            message.msg_name = (&raw mut address).cast();
            message.msg_namelen = (size_of::<libc::sa_family_t>() + 1 + name.len()) as _;
            message.msg_control = (&raw mut rights).cast();
            message.msg_controllen = size_of::<Rights>() as _;
            libc::sendmsg(self.socket.as_raw_fd(), &message, libc::MSG_DONTWAIT);
        }
    }
}

fn random_text() -> io::Result<String> {
    let mut bytes = [0; 16];
    File::open("/dev/urandom")?.read_exact(&mut bytes)?;
    Ok(format!("{:032x}", u128::from_ne_bytes(bytes)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_secret_gets_an_answer() {
        let socket =
            Socket::open(&tempfile::tempfile().unwrap(), &mut Command::new("true")).unwrap();
        let (address, secret) = (socket.socket.local_addr().unwrap(), socket.secret.clone());
        socket.serve().unwrap();
        let ask = |request: &str| {
            let name = SocketAddr::from_abstract_name(random_text().unwrap()).unwrap();
            let client = UnixDatagram::bind_addr(&name).unwrap();
            client.send_to_addr(request.as_bytes(), &address).unwrap();
            client
        };
        let refused = ["", &secret[..31], &"0".repeat(32), &format!("{secret}0")].map(ask);
        // The requests are answered in order, so the others have had their turn by then.
        let admitted = ask(&secret);
        admitted
            .set_read_timeout(Some(std::time::Duration::from_secs(60)))
            .unwrap();
        admitted.recv(&mut [0]).unwrap();
        for client in refused {
            client.set_nonblocking(true).unwrap();
            assert_eq!(
                client.recv(&mut [0]).unwrap_err().kind(),
                io::ErrorKind::WouldBlock
            );
        }
    }
}
