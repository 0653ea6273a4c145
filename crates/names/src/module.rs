//! Names from the symbols and debug information of one executable or shared library.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use addr2line::Loader;
use object::read::ReadCache;
use object::{Object, ObjectSymbol};

use super::{Frame, printable};

/// Its addresses are those in the file. It reads each part when it first needs it, and a file that
/// is gone or damaged only leaves things without names.
pub struct Module {
    name: String,
    path: PathBuf,
    /// In order of address, and the separate debug file if there is one.
    symbols: OnceCell<(Vec<Symbol>, Option<PathBuf>)>,
    debug: OnceCell<Option<Loader>>,
    frames: RefCell<HashMap<u64, Vec<Frame>>>,
}

struct Symbol {
    start: u64,
    size: u64,
    name: String,
}

impl Module {
    pub fn at(path: PathBuf) -> Self {
        let name = path
            .file_name()
            .map_or("?".into(), |name| name.to_string_lossy().into_owned());
        Self::named(&name, path)
    }

    pub fn named(name: &str, path: PathBuf) -> Self {
        Self {
            name: printable(name),
            path,
            symbols: OnceCell::new(),
            debug: OnceCell::new(),
            frames: RefCell::default(),
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The variable or function at `address`, and the offset into it. In a stripped file the nearest
    /// symbol is usually another's, so sizes are heeded.
    pub fn variable(&self, address: u64) -> Option<(String, u64)> {
        /// Symbols seldom nest, and few share an address.
        const NEIGHBOURS: usize = 32;
        let (symbols, _) = self.symbols();
        let before = &symbols[..symbols.partition_point(|symbol| symbol.start <= address)];
        let around = before
            .iter()
            .rev()
            .take(NEIGHBOURS)
            .filter(|it| address - it.start < it.size);
        let symbol = around
            .min_by_key(|it| (address - it.start, it.name.starts_with('_'), it.name.len()))?;
        Some((demangle(&symbol.name), address - symbol.start))
    }

    /// The functions that the instruction at `address` belongs to, innermost first.
    pub fn frames(&self, address: u64) -> Vec<Frame> {
        let mut known = self.frames.borrow_mut();
        known
            .entry(address)
            .or_insert_with(|| self.look_up(address))
            .clone()
    }

    fn look_up(&self, address: u64) -> Vec<Frame> {
        let symbol = self.variable(address).map(|(name, _)| name);
        // The runtime's lines would seldom be shown, and reading them can take a second.
        let is_library = RUNTIME_MODULES.iter().any(|it| self.name.starts_with(it));
        let is_runtime = is_library || symbol.as_deref().is_some_and(is_in_library);
        // A function of the C API has no lines. A program's own copy of it is likely to.
        let has_our_prefix = symbol.as_ref().is_some_and(|it| it.starts_with("mylib_"));
        let frame = |function: Option<String>, line: Option<String>| {
            let is_runtime = is_runtime || has_our_prefix && line.is_none();
            Frame {
                is_runtime: is_runtime || is_inlined_runtime(function.as_deref(), line.as_deref()),
                function,
                lacks_lines: (line.is_none() && !is_runtime).then(|| self.name.clone()),
                location: line.unwrap_or_else(|| format!("{}+{address:#x}", self.name)),
            }
        };
        let debug = (!is_library).then(|| self.debug()).flatten();
        let mut inlined = debug.and_then(|debug| debug.find_frames(address).ok());
        let mut frames = Vec::new();
        while let Some(found) = inlined.as_mut().and_then(|frames| frames.next().ok()?) {
            let function = found
                .function
                .and_then(|name| Some(demangle(&name.raw_name().ok()?)));
            let line = found
                .location
                .and_then(|at| Some(format!("{}:{}", shorten(at.file?), at.line?)));
            frames.push(frame(function.or_else(|| symbol.clone()), line));
        }
        if frames.is_empty() {
            frames.push(frame(symbol, None));
        }
        frames
    }

    fn symbols(&self) -> &(Vec<Symbol>, Option<PathBuf>) {
        self.symbols.get_or_init(|| {
            let mut symbols = Vec::new();
            let separate = read_symbols(&self.path, &mut symbols);
            if let Some(separate) = &separate {
                read_symbols(separate, &mut symbols);
            }
            symbols.retain(|symbol| symbol.size != 0);
            symbols.sort_by_key(|symbol| symbol.start);
            (symbols, separate)
        })
    }

    fn debug(&self) -> Option<&Loader> {
        let path = self.symbols().1.as_ref().unwrap_or(&self.path);
        (self
            .debug
            .get_or_init(|| path.is_file().then(|| Loader::new(path).ok())?))
        .as_ref()
    }
}

const RUNTIME_MODULES: [&str; 8] = [
    "libc.so",
    "libpthread.so",
    "libstdc++.so",
    "libmylib.so",
    "libmylib_preload.so",
    "libmylib_pthread.so",
    "libmylib_follow.so",
    "libmylib_explore.so",
];

/// Whether the function is one of glibc's or of ours, which a program may have linked statically.
fn is_in_library(function: &str) -> bool {
    const PREFIXES: [&str; 12] = [
        "__libc_start_",
        "__futex_",
        "__lll_",
        "__pthread_",
        "__new_sem_",
        "pthread_mutex_",
        "pthread_cond_",
        "pthread_rwlock_",
        "mylib::",
        "<mylib::",
        "mylib_preload::",
        "preload_",
    ];
    const STARTERS: [&str; 4] = ["_start", "start_thread", "clone3", "__clone3"];
    PREFIXES.iter().any(|prefix| function.starts_with(prefix)) || STARTERS.contains(&function)
}

/// Whether the frame is from the headers of C++'s standard library.
fn is_inlined_runtime(function: Option<&str>, line: Option<&str>) -> bool {
    const PREFIXES: [&str; 3] = ["std::", "void std::", "__gthread_"];
    function.is_some_and(|function| PREFIXES.iter().any(|prefix| function.starts_with(prefix)))
        || line.is_some_and(|line| line.contains("/include/c++/"))
}

/// Adds the file's symbols, and returns its separate debug file if it has one.
fn read_symbols(path: &Path, symbols: &mut Vec<Symbol>) -> Option<PathBuf> {
    let data = ReadCache::new(crate::open(path)?);
    let file = object::File::parse(&data).ok()?;
    let defined = file
        .symbols()
        .chain(file.dynamic_symbols())
        .filter(|symbol| symbol.is_definition());
    symbols.extend(defined.filter_map(|symbol| {
        Some(Symbol {
            start: symbol.address(),
            size: symbol.size(),
            name: String::from_utf8_lossy(
                symbol
                    .name_bytes()
                    .ok()?
                    .split(|&byte| byte == b'@')
                    .next()?,
            )
            .into(),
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
        Some(opening) if signature.ends_with(')') => printable(&signature[..opening]),
        _ => printable(&name),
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
