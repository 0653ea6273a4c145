//! Response files: `@FILE` stands for the arguments in FILE, quoted as gcc and clang quote them.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use anyhow::{Result, ensure};

/// Deeper than any real build nests them; reached only by a file that names itself.
const MAX_DEPTH: usize = 32;

pub fn expand(arguments: Vec<OsString>) -> Result<Vec<OsString>> {
    let mut expanded = Vec::new();
    expand_into(&mut expanded, arguments, 0)?;
    Ok(expanded)
}

fn expand_into(expanded: &mut Vec<OsString>, arguments: Vec<OsString>, depth: usize) -> Result<()> {
    for argument in arguments {
        let path = argument.as_bytes().strip_prefix(b"@");
        // The compiler takes an unreadable `@FILE` for a file name, and reports it.
        match path.and_then(|path| fs::read(OsStr::from_bytes(path)).ok()) {
            Some(text) => {
                ensure!(depth < MAX_DEPTH, "{} includes itself", argument.display());
                let text = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&text);
                expand_into(expanded, split(text), depth + 1)?;
            }
            None => expanded.push(argument),
        }
    }
    Ok(())
}

pub fn split(text: &[u8]) -> Vec<OsString> {
    let mut words = Vec::new();
    let mut word: Option<Vec<u8>> = None;
    let mut quote = None;
    let mut bytes = text.iter().copied();
    while let Some(byte) = bytes.next() {
        match (byte, quote) {
            (b'\\', _) => word.get_or_insert_default().extend(bytes.next()),
            (_, Some(open)) if byte == open => quote = None,
            (b'"' | b'\'', None) => {
                quote = Some(byte);
                word.get_or_insert_default();
            }
            (_, None) if byte.is_ascii_whitespace() => words.extend(word.take()),
            _ => word.get_or_insert_default().push(byte),
        }
    }
    words.extend(word);
    words.into_iter().map(OsString::from_vec).collect()
}

pub fn join(arguments: &[OsString]) -> Vec<u8> {
    let mut text = Vec::new();
    for argument in arguments {
        text.push(b'"');
        for &byte in argument.as_bytes() {
            if matches!(byte, b'"' | b'\\') {
                text.push(b'\\');
            }
            text.push(byte);
        }
        text.extend(b"\"\n");
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_and_escapes_hold_words_together() {
        let words = split(b"-c 'a b.c'\r\n-DX=\"it's\" c\\ d ''");
        assert_eq!(words, ["-c", "a b.c", "-DX=it's", "c d", ""]);
    }

    #[test]
    fn joining_is_undone_by_splitting() {
        let words = ["a b", "\"", "\\", "'", "", "x\ny"].map(OsString::from);
        assert_eq!(split(&join(&words)), words);
    }

    #[test]
    fn a_file_that_names_itself_is_an_error() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let argument = format!("@{}", file.path().display());
        fs::write(file.path(), &argument).unwrap();
        let error = expand(vec![argument.into()]).unwrap_err();
        assert!(error.to_string().contains("includes itself"));
    }
}
