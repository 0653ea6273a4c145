//! Learns what a link contains by doing it once, without our library and with its gaps allowed.
//!
//! Only the linker knows which archive members and shared libraries it takes, and only it can open
//! objects made for link-time optimisation.

use std::collections::{BTreeSet, HashSet};
use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::Result;
use object::{Object, ObjectKind, ObjectSection, ObjectSymbol};

use crate::build::Build;
use crate::compiler::push;
use crate::names::{Family, HALLMARK};
use crate::record::{Record, SECTION, STAMP};

/// A symbol with a name of the library's or of a family's.
#[derive(Clone, Debug, PartialEq)]
pub struct Symbol {
    /// As the linker sees it.
    pub symbol: String,
    /// As the source spells it.
    pub name: String,
    pub is_defined: bool,
    pub is_global: bool,
}

/// A linked file: the output, a shared library, or an object that was compiled without us.
#[derive(Clone, Default)]
pub struct Linked {
    pub path: String,
    pub records: Vec<Record>,
    pub symbols: Vec<Symbol>,
    /// The families that a shared library has replaced.
    pub replaced: Vec<Family>,
    /// What it takes from other files. Of a static program, only the two lists below are known.
    pub imports: HashSet<String>,
}

#[derive(Clone, Default)]
pub struct Survey {
    pub output: Linked,
    pub shared: Vec<Linked>,
    pub unmarked: Vec<Linked>,
    pub inputs: Vec<PathBuf>,
    /// How many of the linker's inputs call `pthread_cancel`.
    pub cancellers: usize,
}

/// Functions that matter to the verdict when a program calls them. The first two cancel threads, and
/// the rest can share memory between processes.
const CANCELLING: [&str; 2] = ["pthread_cancel", "pthread_setcanceltype"];
pub const SHARING_MEMORY: [&str; 4] = ["mmap", "mmap64", "shmat", "shm_open"];

/// Linker options that would hide symbols from the survey.
const STRIPPING: &str = "-s --strip-all -x --discard-all --gc-sections --fatal-warnings";

impl Survey {
    /// `None` if the link fails for some other reason than undefined symbols.
    pub fn take(build: &Build, link: &[OsString]) -> Result<Option<Survey>> {
        let path = build.compiler.scratch("survey")?;
        let mut words = without_stripping(link);
        push!(words, "-w", "-o", &path);
        // Exported functions cannot be optimised away, and so stay in sight.
        push!(words, "-Wl,--trace,--export-dynamic,--noinhibit-exec");
        push!(words, "-Wl,--unresolved-symbols=ignore-all");
        if build.line.is_static() {
            // Otherwise GNU ld forgets the undefined symbols of a static program.
            push!(words, "-Wl,--emit-relocs");
        }
        let watched = CANCELLING.iter().chain(&SHARING_MEMORY);
        words.extend(watched.map(|name| format!("-Wl,--trace-symbol={name}").into()));
        let output = build.compiler.capture(&words, Stdio::null())?;
        let bytes = fs::read(&path).unwrap_or_default();
        let Ok(file) = object::File::parse(&*bytes) else {
            return Ok(None);
        };
        let name = build.line.output.as_deref().unwrap_or(Path::new("a.out"));
        let mut survey = Survey {
            output: Linked::read(name, &file)?,
            ..Survey::default()
        };

        let traces = [output.stdout.as_slice(), &output.stderr].concat();
        let traces = String::from_utf8_lossy(&traces);
        let traced: Vec<_> = traces.lines().filter_map(traced_import).collect();
        survey.cancellers = traced.iter().filter(|it| *it == "pthread_cancel").count();
        if build.line.is_static() {
            survey.output.imports.extend(traced);
        }

        let inputs = output.stdout.split(|&byte| byte == b'\n').map(traced_path);
        for input in inputs.collect::<BTreeSet<_>>() {
            survey.inputs.push(input.into());
            if input.extension().is_none_or(|it| it != "a") {
                survey.add_input(input)?;
            }
        }
        Ok(Some(survey))
    }

    fn add_input(&mut self, path: &Path) -> Result<()> {
        let bytes = fs::read(path).unwrap_or_default();
        let Ok(file) = object::File::parse(&*bytes) else {
            return Ok(());
        };
        let input = Linked::read(path, &file)?;
        if file.kind() == ObjectKind::Dynamic {
            if !input.defines(HALLMARK) {
                self.shared.push(input);
            }
        } else if input.records.is_empty()
            && !bytes.ends_with(STAMP)
            && !file.sections().any(is_for_lto)
            && !is_made_by_lto(path)
        {
            self.unmarked.push(input);
        }
        Ok(())
    }

    /// The output, then its shared libraries.
    pub fn files(&self) -> impl Iterator<Item = &Linked> {
        [&self.output].into_iter().chain(&self.shared)
    }

    pub fn all_records(&self) -> Vec<&Record> {
        self.files().flat_map(|it| &it.records).collect()
    }

    /// Whether the program has this name only for a function on some other struct.
    pub fn is_stranger(&self, symbol: &Symbol) -> bool {
        let records = self.all_records();
        let mut strangers = records.iter().flat_map(|it| &it.strangers);
        strangers.any(|it| it.0 == symbol.name)
            && !records.iter().any(|it| it.uses.contains(&symbol.name))
    }

    /// The symbols that the library has to provide.
    pub fn missing(&self) -> impl Iterator<Item = &Symbol> {
        let is_provided = |wanted: &Symbol| self.shared.iter().any(|it| it.defines(&wanted.symbol));
        let undefined = self.output.symbols.iter().filter(|it| !it.is_defined);
        undefined.filter(move |it| !is_provided(it) && !self.is_stranger(it))
    }
}

/// Such an object's record is still inside the optimiser's own format.
pub fn is_for_lto(section: object::Section) -> bool {
    section.name().is_ok_and(|it| it.starts_with(".gnu.lto_"))
}

fn is_made_by_lto(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.contains(".ltrans") || name.contains(".lto.") || name.starts_with("lto-llvm")
}

/// Reads `FILE: reference to NAME`, unless the file is part of the toolchain.
fn traced_import(line: &str) -> Option<String> {
    let (file, name) = line.split_once(": reference to ")?;
    let toolchain = "<internal> /libc.a /libpthread.a /libgcc /libstdc++ /libc++";
    (!toolchain.split(' ').any(|it| file.contains(it))).then(|| name.into())
}

/// Older linkers print `-lname (PATH)`, newer ones the path alone.
fn traced_path(line: &[u8]) -> &Path {
    let inner = line
        .strip_prefix(b"-l")
        .and_then(|it| it.strip_suffix(b")"));
    let bracketed = inner.and_then(|it| it.splitn(2, |&byte| byte == b'(').nth(1));
    Path::new(OsStr::from_bytes(bracketed.unwrap_or(line)))
}

fn without_stripping(link: &[OsString]) -> Vec<OsString> {
    let strips = |word: &[u8]| STRIPPING.split(' ').any(|it| it.as_bytes() == word);
    let mut words: Vec<OsString> = Vec::new();
    for word in link {
        if words.last().is_some_and(|last| last == "-Xlinker") && strips(word.as_bytes()) {
            words.pop();
        } else if word.as_bytes().starts_with(b"-Wl,") {
            let all = word.as_bytes().split(|&byte| byte == b',');
            let parts: Vec<_> = all.filter(|it| !strips(it)).collect();
            let joined = OsStr::from_bytes(&parts.join(&b',')).to_owned();
            words.extend((parts.len() > 1).then_some(joined));
        } else if word != "-s" {
            words.push(word.clone());
        }
    }
    words
}

impl Linked {
    fn read(path: &Path, file: &object::File) -> Result<Linked> {
        let mut linked = Linked {
            path: path.display().to_string(),
            ..Linked::default()
        };
        for section in file.sections().filter(|it| it.name() == Ok(SECTION)) {
            let records = Record::parse_section(section.data()?)?;
            linked.records.extend(records);
        }
        for entry in file.symbols().chain(file.dynamic_symbols()) {
            let Ok(symbol) = entry.name() else { continue };
            if symbol.starts_with("__mylib_") && entry.is_undefined() {
                let vetoed = Family::ALL.into_iter().find(|it| it.veto() == symbol);
                linked.replaced.extend(vetoed);
            }
            if entry.is_undefined() && !entry.is_weak() {
                let name = symbol.split('@').next();
                linked.imports.extend(name.map(String::from));
            }
            let is_code = entry.is_undefined() || entry.kind() == object::SymbolKind::Text;
            let found = source_name(symbol).filter(|_| is_code).map(|name| Symbol {
                symbol: symbol.to_owned(),
                name: name.to_owned(),
                is_defined: !entry.is_undefined(),
                is_global: entry.is_global(),
            });
            linked
                .symbols
                .extend(found.filter(|it| !linked.symbols.contains(it)));
        }
        Ok(linked)
    }

    pub fn defines(&self, symbol: &str) -> bool {
        self.symbols
            .iter()
            .any(|it| it.is_defined && it.symbol == symbol)
    }
}

/// The function's name without C++ mangling and suffixes like `.part.0`, if it is one of ours.
fn source_name(symbol: &str) -> Option<&str> {
    let name = match symbol.strip_prefix("_Z") {
        Some(mangled) => last_component(mangled)?,
        None => symbol.split(['.', '@']).next()?,
    };
    (name.starts_with("mylib_") || Family::of(name).is_some()).then_some(name)
}

/// Reads `3fooPi`, `L3fooPi` and `N2ns3fooEPi` as `foo`. Templates are passed over: they are the
/// header's own overloads.
fn last_component(mangled: &str) -> Option<&str> {
    let is_nested = mangled.starts_with('N');
    let mut rest = mangled.trim_start_matches(['N', 'K', 'L']);
    loop {
        let digits = rest.bytes().take_while(u8::is_ascii_digit).count();
        let (name, after) = rest[digits..].split_at_checked(rest[..digits].parse().ok()?)?;
        rest = after.trim_start_matches('L');
        if !is_nested || !rest.starts_with(|next: char| next.is_ascii_digit()) {
            let is_function = (!is_nested || rest.starts_with('E')) && !rest.starts_with('I');
            return is_function.then_some(name);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_found_in_mangled_and_cloned_symbols() {
        for symbol in [
            "mylib_barrier",
            "mylib_barrier.part.0",
            "_Z13mylib_barrierP15mylib_barrier_ti",
            "_ZL13mylib_barrierP15mylib_barrier_ti",
            "_ZN4sync13mylib_barrierEPNS_1bEi",
        ] {
            assert_eq!(source_name(symbol), Some("mylib_barrier"), "{symbol}");
        }
        for symbol in [
            "_Z4workP15mylib_barrier_t",
            "_ZN15mylib_barrier_tC2Ev",
            "ticket_price",
            "_Z",
        ] {
            assert_eq!(source_name(symbol), None, "{symbol}");
        }
    }

    #[test]
    fn stripping_is_left_out_of_the_survey() {
        let link = "-s -Wl,-s -Wl,-O1,--gc-sections -Xlinker -s a.o".split(' ');
        let link: Vec<_> = link.map(OsString::from).collect();
        assert_eq!(without_stripping(&link), ["-Wl,-O1", "a.o"]);
    }
}
