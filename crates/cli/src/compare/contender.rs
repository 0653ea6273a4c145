//! One entry of `--with`.

use clap::ValueEnum;

use crate::run::mutex::Mutex;
use crate::run::preload::Wait;

#[derive(Clone, PartialEq, Eq)]
pub struct Contender {
    /// As the user spelt it.
    pub name: String,
    /// `None` for glibc, which has no preload at all.
    pub mutex: Option<Mutex>,
    pub wait: Option<Wait>,
    pub is_profiled: bool,
}

impl Contender {
    pub fn glibc() -> Self {
        Self {
            name: "glibc".into(),
            mutex: None,
            wait: None,
            is_profiled: false,
        }
    }

    /// Reads `LOCK` or `LOCK:WAIT`.
    pub fn parse(text: &str) -> Result<Self, String> {
        let (lock, wait) = match text.rsplit_once(':') {
            Some((lock, wait)) if !wait.contains('/') && !wait.ends_with(".so") => {
                let unknown = |_| {
                    format!("\"{wait}\" is no way to wait; valid values are adaptive, sleep, spin")
                };
                (lock, Some(Wait::from_str(wait, false).map_err(unknown)?))
            }
            _ => (text, None),
        };
        let mutex = match lock {
            "glibc" if wait.is_some() => return Err("glibc has only its own way to wait".into()),
            "glibc" => None,
            "profile" => Some(Mutex::default()),
            _ => Some(Mutex::parse(lock).map_err(|valid| valid + ", or profile")?),
        };
        Ok(Self {
            name: text.into(),
            mutex,
            wait,
            is_profiled: lock == "profile",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_last_word_after_a_colon_is_a_way_to_wait() {
        for (text, path, wait) in [
            ("./a.so:spin", "./a.so", Some(Wait::Spin)),
            ("./12:30/a", "./12:30/a", None),
            ("./a:b.so", "./a:b.so", None),
        ] {
            let contender = Contender::parse(text).unwrap();
            assert!(contender.mutex == Some(Mutex::Plugin(path.into())) && contender.wait == wait);
        }
        for bad in ["mcs:", "mcs:fast", ":spin", "glibc:spin", ""] {
            assert!(Contender::parse(bad).is_err(), "{bad}");
        }
    }
}
