//! Makes a copy of the static library in which some functions have other names.
//!
//! A pasted `mylib_barrier` and the library's cannot both keep that name in one static link.

use std::fs;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};
use object::read::archive::ArchiveFile;
use object::{Object, ObjectSymbol};

/// As long as the name itself, so that nothing in the archive has to move.
pub fn private_name(name: &str) -> String {
    name[..1].to_uppercase() + &name[1..]
}

pub fn with_private_names(path: &Path, names: &[&str]) -> Result<Vec<u8>> {
    let context = || format!("cannot read {}", path.display());
    let mut bytes = fs::read(path).with_context(context)?;
    for place in places(&bytes, names).with_context(context)? {
        let private = private_name(&String::from_utf8_lossy(&bytes[place.clone()]));
        bytes[place].copy_from_slice(private.as_bytes());
    }
    Ok(bytes)
}

/// Where the archive's index and its members' symbol tables spell any of `names`.
fn places(bytes: &[u8], names: &[&str]) -> Result<Vec<Range<usize>>> {
    let archive = ArchiveFile::parse(bytes)?;
    let mut spellings = Vec::new();
    for symbol in archive.symbols()?.into_iter().flatten() {
        spellings.push(symbol?.name());
    }
    for member in archive.members() {
        let data = member?.data(bytes)?;
        if data.starts_with(&object::elf::ELFMAG) {
            let object = object::File::parse(data)?;
            spellings.extend(object.symbols().filter_map(|it| it.name_bytes().ok()));
        }
    }
    spellings.retain(|spelling| names.iter().any(|name| name.as_bytes() == *spelling));
    let place = |spelling: &[u8]| {
        let start = spelling.as_ptr().addr() - bytes.as_ptr().addr();
        start..start + spelling.len()
    };
    Ok(spellings.into_iter().map(place).collect())
}
