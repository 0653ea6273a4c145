//! Sorts a compiler's arguments by the step that needs them.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

#[derive(Clone, Copy, PartialEq)]
pub enum Driver {
    C,
    Cxx,
}

/// Where the command stops. Of several, the earliest holds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Stage {
    /// It reads no C or C++, as with `--version`, or has a mistake for the compiler to report.
    Other,
    /// It makes no code: `-E`, `-M`, `-fsyntax-only`.
    Check,
    Assembly,
    Object,
    #[default]
    Link,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Language {
    pub cxx: bool,
    pub preprocessed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Source(Language),
    /// Any other file: an object, a library, assembly.
    Input,
    Output,
    Stage,
    Preprocessor,
    Dependencies,
    /// Changes only what is printed or kept for reading.
    Messages,
    Linker,
    General,
}

/// An option with its value, or a file with the `-x` that applies to it.
pub struct Argument {
    pub kind: Kind,
    pub words: Vec<OsString>,
}

#[derive(Default)]
pub struct CommandLine {
    /// The compiler's share of the command, as typed.
    pub typed: Vec<OsString>,
    pub arguments: Vec<Argument>,
    pub stage: Stage,
    pub output: Option<PathBuf>,
    /// It ends with an option that would take any further word for its value.
    pub lacks_a_value: bool,
    pub force: bool,
    pub explore: bool,
    pub compiler: Option<OsString>,
}

/// Options whose value may be the next word.
const TAKE_A_VALUE: &str = "-o --output -x --language -D -U -I -A -include -imacros -isystem \
    -iquote -idirafter -iprefix -iwithprefix -iwithprefixbefore -isysroot -imultilib -include-pch \
    -ivfsoverlay -cxx-isystem --include --include-directory --define-macro -Xpreprocessor -MF -MT \
    -MQ -MJ -L -l -T -u -e -z -rpath -Xlinker --library-directory -Xassembler -Xclang -mllvm -B \
    -target --param --sysroot -specs --specs -wrapper -aux-info -dumpbase -dumpbase-ext -dumpdir \
    --config -resource-dir --serialize-diagnostics -arch --std";

/// The kind of each option; a final `*` matches any ending, and the first match holds.
const KINDS: &[(Kind, &str)] = &[
    (
        Kind::Stage,
        "-c -S -E -M -MM -fsyntax-only -### --compile --assemble --preprocess",
    ),
    (Kind::Dependencies, "-M* -Wp,-M*"),
    (
        Kind::Preprocessor,
        "-D* -U* -I* -A* -i* -Wp,* -Xpreprocessor -nostdinc* -undef --include* --define-macro* \
         -cxx-isystem* -finput-charset=* -trigraphs",
    ),
    (
        Kind::Linker,
        "-l* -L* -Wl,* -Xlinker -T* -u -e -z -rpath -s -r -shared* -static* -pie -no-pie -rdynamic \
         -nostdlib* -nostartfiles -nodefaultlibs -fuse-ld=* --ld-path=* --library-directory* \
         --shared --static",
    ),
    // Some code compiles only with an error turned off.
    (Kind::General, "-Wa,* -Wno-*"),
    (
        Kind::Messages,
        "-W* -w -pedantic* --pedantic* -v -H -P -C -CC -dD -dM -dN -dI -dU -save-temps* \
         --save-temps* -fdiagnostics-* -fcolor-diagnostics -fmax-errors=* -ferror-limit=* \
         -fmessage-length=* -fdirectives-only -fanalyzer -fopt-info* -Rpass* \
         --serialize-diagnostics",
    ),
];

fn matches(patterns: &str, option: &str) -> bool {
    patterns.split(' ').any(|it| match it.strip_suffix('*') {
        Some(start) => option.starts_with(start),
        None => option == it,
    })
}

impl Language {
    /// The name that `-x` gives it.
    pub fn name(self) -> &'static str {
        match (self.cxx, self.preprocessed) {
            (false, false) => "c",
            (true, false) => "c++",
            (false, true) => "cpp-output",
            (true, true) => "c++-cpp-output",
        }
    }

    fn of(file: &Path, named: Option<&OsStr>, driver: Driver) -> Option<Language> {
        let by_driver = driver == Driver::Cxx;
        let (cxx, preprocessed) = match named {
            Some(name) => match name.to_str()? {
                "c" => (false, false),
                "c++" => (true, false),
                "cpp-output" => (false, true),
                "c++-cpp-output" => (true, true),
                _ => return None,
            },
            None => match file.extension()?.to_str()? {
                "c" => (by_driver, false),
                "cc" | "cp" | "cxx" | "cpp" | "CPP" | "c++" | "C" => (true, false),
                "i" => (by_driver, true),
                "ii" => (true, true),
                _ => return None,
            },
        };
        Some(Language { cxx, preprocessed })
    }
}

impl Argument {
    fn file(file: OsString, named: Option<&OsStr>, driver: Driver) -> Argument {
        let language = Language::of(Path::new(&file), named, driver);
        let mut words = named.map_or(vec![], |name| vec!["-x".into(), name.into()]);
        words.push(file);
        Argument {
            kind: language.map_or(Kind::Input, Kind::Source),
            words,
        }
    }

    pub fn path(&self) -> &Path {
        Path::new(&self.words[self.words.len() - 1])
    }

    /// A header alone is precompiled, not linked.
    pub fn is_header(&self) -> bool {
        let extension = self.path().extension().unwrap_or_default();
        let language = self.value_of("-x").unwrap_or_default();
        let is_named = language.as_bytes().ends_with(b"-header");
        self.kind == Kind::Input
            && (is_named || matches("h hh hpp hxx H", &extension.to_string_lossy()))
    }

    /// Its words, such that its `-x` does not reach the files after it.
    pub fn self_contained(&self) -> Vec<OsString> {
        let mut words = self.words.clone();
        if words[0] == "-x" {
            words.extend(["-x".into(), "none".into()]);
        }
        words
    }

    /// The value of this option if it is `name`, given as `NAME VALUE` or `NAMEVALUE`.
    pub fn value_of(&self, name: &str) -> Option<&OsStr> {
        match self.words[0].as_bytes().strip_prefix(name.as_bytes())? {
            b"" => self.words.get(1).map(OsString::as_os_str),
            joined => Some(OsStr::from_bytes(joined)),
        }
    }

    pub fn long_value_of(&self, name: &str) -> Option<&OsStr> {
        let separate = self.words.get(1).filter(|_| self.words[0] == name);
        self.value_of(&format!("{name}="))
            .or(separate.map(OsString::as_os_str))
    }
}

impl CommandLine {
    pub fn parse(words: Vec<OsString>, driver: Driver) -> Result<CommandLine> {
        let mut line = CommandLine::default();
        let mut language: Option<OsString> = None;
        let mut words = words.into_iter();
        while let Some(word) = words.next() {
            let option = word.to_string_lossy().into_owned();
            if line.take_own_option(&option, &mut words)? {
                continue;
            }
            line.typed.push(word.clone());
            if option == "-" || !option.starts_with('-') {
                line.arguments
                    .push(Argument::file(word, language.as_deref(), driver));
                continue;
            }
            let kind = KINDS.iter().find(|row| matches(row.1, &option));
            let kind = kind.map_or(Kind::General, |row| row.0);
            let mut argument = Argument {
                kind,
                words: vec![word],
            };
            if matches(TAKE_A_VALUE, &option) {
                match words.next() {
                    Some(value) => {
                        line.typed.push(value.clone());
                        argument.words.push(value);
                    }
                    None => line.lacks_a_value = true,
                }
            }
            let value = |short, long| argument.value_of(short).or(argument.long_value_of(long));
            if let Some(name) = value("-x", "--language") {
                language = (name != "none").then(|| name.into());
                continue;
            }
            if let Some(path) = value("-o", "--output") {
                line.output = Some(path.into());
                argument.kind = Kind::Output;
            }
            line.arguments.push(argument);
        }
        line.stage = line.find_stage();
        Ok(line)
    }

    /// Makefiles put flags anywhere, so ours are also found after the compiler's.
    fn take_own_option(
        &mut self,
        option: &str,
        rest: &mut impl Iterator<Item = OsString>,
    ) -> Result<bool> {
        if option == "--mylib-force" {
            self.force = true;
        } else if option == "--mylib-explore" {
            self.explore = true;
        } else if option == "--mylib-compiler" {
            self.compiler = Some(rest.next().context("--mylib-compiler needs a command")?);
        } else if let Some(command) = option.strip_prefix("--mylib-compiler=") {
            self.compiler = Some(command.into());
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn find_stage(&self) -> Stage {
        let stage =
            if self.lacks_a_value || self.has("-### --version --help* -print-* -dumpversion") {
                Stage::Other
            } else if self.has("-E -M -MM --preprocess -fsyntax-only") {
                Stage::Check
            } else if self.has("-S --assemble") {
                Stage::Assembly
            } else if self.has("-c --compile") {
                Stage::Object
            } else {
                Stage::Link
            };
        let sources = self.sources().count();
        let mut inputs = self.arguments.iter().filter(|it| it.kind == Kind::Input);
        let works = match stage {
            Stage::Link => sources > 0 || inputs.any(|it| !it.is_header()) || self.has("-l*"),
            _ => sources == 1 || (sources > 1 && self.output.is_none()),
        };
        if works { stage } else { Stage::Other }
    }

    pub fn is_static(&self) -> bool {
        self.has("-static --static -static-pie")
    }

    /// Whether the compiler writes further files, named after the object.
    pub fn has_side_files(&self) -> bool {
        self.has(
            "--coverage -ftest-coverage -fprofile-arcs -fprofile-generate* -fprofile-use* \
             -gsplit-dwarf -fstack-usage -fdump-* -fcallgraph-info* -save-temps*",
        )
    }

    /// Whether any option matches `patterns`, which are written as in [`KINDS`].
    pub fn has(&self, patterns: &str) -> bool {
        self.matching(patterns).next().is_some()
    }

    pub fn matching(&self, patterns: &str) -> impl Iterator<Item = &Argument> {
        let all = self.arguments.iter();
        all.filter(move |argument| matches(patterns, &argument.words[0].to_string_lossy()))
    }

    pub fn sources(&self) -> impl Iterator<Item = (&Argument, Language)> {
        self.arguments.iter().filter_map(|it| match it.kind {
            Kind::Source(language) => Some((it, language)),
            _ => None,
        })
    }

    /// The arguments of the given kinds, in their order.
    pub fn words(&self, kinds: &[Kind]) -> Vec<OsString> {
        let chosen = self.arguments.iter().filter(|it| kinds.contains(&it.kind));
        chosen.flat_map(Argument::self_contained).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> CommandLine {
        CommandLine::parse(line.split(' ').map(Into::into).collect(), Driver::C).unwrap()
    }

    #[test]
    fn the_earliest_stage_holds() {
        for (line, stage) in [
            ("a.c", Stage::Link),
            ("a.o -o a", Stage::Link),
            ("-c a.c -MD", Stage::Object),
            ("-c -S a.c", Stage::Assembly),
            ("-c -MM a.c", Stage::Check),
            ("-v", Stage::Other),
            ("a.h", Stage::Other),
            ("-c a.s", Stage::Other),
            ("-c a.c b.c -o a.o", Stage::Other),
            ("a.c -o", Stage::Other),
        ] {
            assert_eq!(parse(line).stage, stage, "{line}");
        }
    }

    #[test]
    fn values_are_not_taken_for_sources() {
        let line = parse("-include a.c -MT b.c -o c.c -xc++ d.txt -x none e.c -Xlinker f.c");
        let sources = line
            .sources()
            .map(|(it, language)| (it.path(), language.cxx));
        let expected = [(Path::new("d.txt"), true), (Path::new("e.c"), false)];
        assert_eq!(sources.collect::<Vec<_>>(), expected);
        assert_eq!(line.output.unwrap(), Path::new("c.c"));
    }

    #[test]
    fn our_options_do_not_reach_the_compiler() {
        let line = parse("-O2 --mylib-force a.c --mylib-compiler=clang");
        assert_eq!(line.typed, ["-O2", "a.c"]);
        assert!(line.force && line.compiler.unwrap() == "clang");
    }
}
