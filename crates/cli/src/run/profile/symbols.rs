//! Naming the places in a profile, from the symbols and debug information of the modules' files.

use std::cell::OnceCell;
use std::ffi::OsString;
use std::fmt;
use std::fs::File;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;

use addr2line::Loader;
use object::read::ReadCache;
use object::{Object, ObjectSymbol};

use super::layout::{ADDRESS_BITS, Profile};

/// One function on a call stack, which may have been inlined.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
pub struct Frame {
    pub function: Option<String>,
    /// `file:line`, or else `module+offset`.
    pub location: String,
    /// The module's name, if it has no line for this frame.
    #[serde(skip)]
    pub lacks_lines: Option<String>,
}

impl fmt::Display for Frame {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(
            out,
            "{} ({})",
            self.function.as_deref().unwrap_or("?"),
            self.location
        )
    }
}

/// It reads each module when it first needs it, since the program may still be loading more.
pub struct Symbols<'a> {
    profile: &'a Profile,
    modules: Vec<OnceCell<Module>>,
}

struct Module {
    debug: Option<Loader>,
    symbols: Vec<Symbol>,
}

struct Symbol {
    start: u64,
    size: u64,
    name: String,
}

impl<'a> Symbols<'a> {
    pub fn of(profile: &'a Profile) -> Self {
        let modules = profile.modules.iter().map(|_| OnceCell::new()).collect();
        Self { profile, modules }
    }

    /// The file name of the module with this number.
    pub fn module_name(&self, number: u64) -> String {
        let path = self.path(number).unwrap_or_default();
        path.file_name()
            .map_or("?".into(), |name| printable(&name.to_string_lossy()))
    }

    /// The static variable at `place`, and the offset into it.
    pub fn variable(&self, place: u64) -> Option<(String, u64)> {
        let (module, address) = self.find(place)?;
        let symbol = module.symbol(address)?;
        Some((demangle(&symbol.name), address - symbol.start))
    }

    /// The functions that made the call which returns to `place`, innermost first.
    pub fn frames(&self, place: u64) -> Vec<Frame> {
        let Some((module, return_address)) = self.find(place) else {
            return Vec::new();
        };
        // The return address itself may belong to the next line.
        let call = return_address.saturating_sub(1);
        let name = self.module_name(place >> ADDRESS_BITS);
        let offset = format!("{name}+{call:#x}");
        let symbol = module.symbol(call).map(|symbol| demangle(&symbol.name));
        let mut frames = Vec::new();
        let mut inlined = module
            .debug
            .as_ref()
            .and_then(|debug| debug.find_frames(call).ok());
        while let Some(frame) = inlined.as_mut().and_then(|frames| frames.next().ok()?) {
            let function = frame
                .function
                .and_then(|name| Some(demangle(&name.raw_name().ok()?)));
            let line = frame
                .location
                .and_then(|at| Some(format!("{}:{}", shorten(at.file?), at.line?)));
            frames.push(Frame {
                function: function.or_else(|| symbol.clone()),
                lacks_lines: line.is_none().then(|| name.clone()),
                location: line.unwrap_or_else(|| offset.clone()),
            });
        }
        if frames.is_empty() {
            frames.push(Frame {
                function: symbol,
                location: offset,
                lacks_lines: Some(name),
            });
        }
        frames
    }

    fn path(&self, number: u64) -> Option<PathBuf> {
        let module = self
            .profile
            .modules
            .get((number as usize).checked_sub(1)?)?;
        let bytes = module.path.iter().map(|byte| byte.load(Relaxed));
        Some(OsString::from_vec(bytes.take_while(|&byte| byte != 0).collect()).into())
    }

    fn find(&self, place: u64) -> Option<(&Module, u64)> {
        let number = place >> ADDRESS_BITS;
        let module = self.modules.get((number as usize).checked_sub(1)?)?;
        let load = || Module::load(&self.path(number).unwrap_or_default());
        Some((module.get_or_init(load), place % (1 << ADDRESS_BITS)))
    }
}

/// A variable's name, with the offset into it if there is one.
pub fn member((variable, offset): &(String, u64)) -> String {
    match offset {
        0 => variable.clone(),
        _ => format!("{variable}+{offset:#x}"),
    }
}

/// A control character in a name would break a line of the report, or the SVG.
fn printable(name: &str) -> String {
    name.replace(char::is_control, "?")
}

impl Module {
    /// A file that is gone or damaged only leaves its places without names.
    fn load(path: &Path) -> Self {
        let mut symbols = Vec::new();
        let separate = read_symbols(path, &mut symbols);
        if let Some(separate) = &separate {
            read_symbols(separate, &mut symbols);
        }
        let debug = Loader::new(separate.as_deref().unwrap_or(path)).ok();
        Self { debug, symbols }
    }

    /// In a stripped file the nearest symbol is usually another function's, so sizes are heeded.
    fn symbol(&self, address: u64) -> Option<&Symbol> {
        self.symbols
            .iter()
            .find(|symbol| address.wrapping_sub(symbol.start) < symbol.size)
    }
}

/// Adds the file's symbols, and returns its separate debug file if it has one.
fn read_symbols(path: &Path, symbols: &mut Vec<Symbol>) -> Option<PathBuf> {
    let data = ReadCache::new(File::open(path).ok()?);
    let file = object::File::parse(&data).ok()?;
    let defined = file
        .symbols()
        .chain(file.dynamic_symbols())
        .filter(|symbol| symbol.is_definition());
    symbols.extend(defined.filter_map(|symbol| {
        Some(Symbol {
            start: symbol.address(),
            size: symbol.size(),
            name: symbol.name().ok()?.into(),
        })
    }));
    let by_build_id = file.build_id().ok().flatten().and_then(|id| {
        let hex: String = id.iter().map(|byte| format!("{byte:02x}")).collect();
        let (folder, name) = hex.split_at_checked(2)?;
        Some(format!("/usr/lib/debug/.build-id/{folder}/{name}.debug").into())
    });
    let link = file.gnu_debuglink().ok().flatten();
    let by_link = link.map(|(name, _)| path.with_file_name(OsString::from_vec(name.into())));
    by_build_id
        .into_iter()
        .chain(by_link)
        .find(|path: &PathBuf| path.is_file())
}

/// Without C++'s parameters, which can run to several lines.
fn demangle(name: &str) -> String {
    // The demangler also reads bare types, and would take C's `m` for `unsigned long`.
    if !name.starts_with("_Z") && !name.starts_with("_R") {
        // GCC numbers a function's statics.
        let numbered = name
            .rsplit_once('.')
            .filter(|(_, number)| number.parse::<u32>().is_ok());
        return printable(numbered.map_or(name, |(name, _)| name));
    }
    let name = addr2line::demangle_auto(name.into(), None);
    let signature = name.trim_end_matches(" const");
    let mut depth = 0;
    let opening = signature.rfind(|character| {
        depth += i32::from(character == ')') - i32::from(character == '(');
        depth == 0
    });
    match opening {
        Some(opening) if signature.ends_with(')') => signature[..opening].into(),
        _ => name.into(),
    }
}

/// Relative to the working directory, if the file is below it.
fn shorten(file: &str) -> String {
    let here = std::env::current_dir().unwrap_or_default();
    let file = Path::new(file);
    printable(&file.strip_prefix(here).unwrap_or(file).to_string_lossy())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn c_names_that_spell_a_type_are_kept() {
        for name in ["m", "c", "rw", "Pi", "St4lock", "_m"] {
            assert_eq!(demangle(name), name);
        }
    }

    #[test]
    fn names_lose_their_parameters_only() {
        assert_eq!(demangle("worker"), "worker");
        assert_eq!(demangle("_ZN4bank5vaultE"), "bank::vault");
        assert_eq!(demangle("_ZNK4Bank5auditEPFviE"), "Bank::audit");
        assert_eq!(
            demangle("_ZN12_GLOBAL__N_13JobclEv"),
            "(anonymous namespace)::Job::operator()"
        );
    }
}
