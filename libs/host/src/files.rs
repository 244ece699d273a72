//! Reading the text files that operators supply, and writing files that hold secrets.

use std::{
    fs,
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use zeroize::Zeroizing;

/// The Unix permissions of a file that only its owner can read and write.
const PRIVATE_FILE_MODE: u32 = 0o600;
/// The Unix permissions of a directory that only its owner can use.
const PRIVATE_DIRECTORY_MODE: u32 = 0o700;

const NOT_UNICODE: &str = "the file is neither UTF-8 nor UTF-16; save it as UTF-8";

/// A file or directory that cannot be used. The message gives its path and the problem.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct FileError {
    path: PathBuf,
    problem: String,
}

impl FileError {
    pub fn new(path: &Path, problem: impl ToString) -> Self {
        Self {
            path: path.to_owned(),
            problem: problem.to_string(),
        }
    }
}

/// Reads a text file however an editor saved it: as UTF-8 or UTF-16, with or without a byte order
/// mark, and with any line ending. Lines in the result end in `\n`.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    let decoded = read_legacy_text(path)?;
    if decoded.is_windows_1252 {
        return Err(FileError::new(path, NOT_UNICODE));
    }
    Ok(decoded.text)
}

/// The text of a file that may not have been saved as Unicode.
pub struct DecodedText {
    pub text: String,
    /// Whether the file was read as Windows-1252. That is a guess, because no file says which code
    /// page it is in, so its characters beyond ASCII may be wrong.
    pub is_windows_1252: bool,
}

/// Reads a file as [`read_text`] does, but takes one that is not Unicode to be in Windows-1252.
pub fn read_legacy_text(path: &Path) -> Result<DecodedText, FileError> {
    let bytes = fs::read(path).map_err(|error| FileError::new(path, error))?;
    let bytes = Zeroizing::new(bytes);

    let (encoding, mark_length) = Encoding::for_bom(&bytes).unwrap_or((guess_encoding(&bytes), 0));
    let body = &bytes[mark_length..];
    let unicode = encoding.decode_without_bom_handling_and_without_replacement(body);
    let is_windows_1252 = unicode.is_none();
    let text = match unicode {
        Some(text) => text,
        None if encoding == UTF_8 => WINDOWS_1252.decode_without_bom_handling(body).0,
        None => return Err(FileError::new(path, NOT_UNICODE)),
    };

    Ok(DecodedText {
        text: text.replace("\r\n", "\n").replace('\r', "\n"),
        is_windows_1252,
    })
}

/// Guesses the encoding of a file without a byte order mark, assuming that it starts with an ASCII
/// character. In UTF-16, one of that character's two bytes is zero.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [_, 0, ..] => UTF_16LE,
        [0, _, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

/// Creates a file that only its owner can read. The file appears whole or not at all.
///
/// Returns `false`, and changes nothing, if the file exists.
pub fn write_private(path: &Path, contents: &[u8]) -> Result<bool, FileError> {
    if path.exists() {
        return Ok(false);
    }

    // A hard link, unlike a rename, fails if another process has created the file meanwhile.
    match write_through_draft(path, contents, |draft| fs::hard_link(draft, path)) {
        Ok(()) => Ok(true),
        Err(_) if path.exists() => Ok(false),
        Err(error) => Err(FileError::new(path, error)),
    }
}

/// Writes a file as [`write_private`] does, but replaces the file if it exists.
pub fn replace_private(path: &Path, contents: &[u8]) -> Result<(), FileError> {
    write_through_draft(path, contents, |draft| fs::rename(draft, path))
        .map_err(|error| FileError::new(path, error))
}

/// Writes `contents` to a temporary file beside `path`, creating the directory if needed. Once that
/// draft is on disk, `put_in_place` is given its path and must make it appear as `path`.
fn write_through_draft(
    path: &Path,
    contents: &[u8],
    put_in_place: impl FnOnce(&Path) -> io::Result<()>,
) -> io::Result<()> {
    let directory = directory_of(path);
    fs::DirBuilder::new()
        .recursive(true)
        .mode(PRIVATE_DIRECTORY_MODE)
        .create(directory)?;

    let draft_path = directory.join(format!(".draft-{:016x}", rand::random::<u64>()));
    let mut draft = fs::OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(PRIVATE_FILE_MODE)
        .open(&draft_path)?;
    let placed = write_to_disk(&mut draft, contents).and_then(|()| put_in_place(&draft_path));

    // The draft is removed whether or not it was placed. After a rename it is gone already.
    _ = fs::remove_file(&draft_path);
    placed?;

    // The new name survives a crash only once the directory is on disk too.
    fs::File::open(directory)?.sync_all()
}

fn write_to_disk(file: &mut fs::File, contents: &[u8]) -> io::Result<()> {
    file.write_all(contents)?;
    file.sync_all()
}

/// The directory that holds `path`. For a bare file name, that is the current directory.
fn directory_of(path: &Path) -> &Path {
    match path.parent() {
        Some(parent) if parent != Path::new("") => parent,
        _ => Path::new("."),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    fn utf16_little_endian(text: &str) -> Vec<u8> {
        text.encode_utf16().flat_map(u16::to_le_bytes).collect()
    }

    fn utf16_big_endian(text: &str) -> Vec<u8> {
        text.encode_utf16().flat_map(u16::to_be_bytes).collect()
    }

    #[test]
    fn text_reads_the_same_however_it_was_saved() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("file");
        let with_mark = "\u{feff}a = \"é\"\r\n";
        for bytes in [
            with_mark.into(),
            utf16_little_endian(with_mark),
            utf16_big_endian(with_mark),
            utf16_little_endian("a = \"é\"\n"),
            "a = \"é\"\r".into(),
        ] {
            fs::write(&path, bytes).unwrap();
            assert_eq!(read_text(&path).unwrap(), "a = \"é\"\n");
        }
    }

    #[test]
    fn text_in_another_encoding_is_refused_with_advice() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("file");
        let latin1 = b"a = \"\xe9\"";
        fs::write(&path, latin1).unwrap();

        let error = read_text(&path).unwrap_err();
        assert!(error.to_string().contains("save it as UTF-8"));
    }

    #[test]
    fn legacy_text_is_read_as_windows_1252_and_marked_so() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("file");
        fs::write(&path, b"caf\xe9 \x80\r\n").unwrap();

        let decoded = read_legacy_text(&path).unwrap();
        assert_eq!(decoded.text, "café €\n");
        assert!(decoded.is_windows_1252);
    }

    #[test]
    fn a_private_file_is_written_once() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("nested/secret");
        assert!(write_private(&path, b"first").unwrap());
        assert!(!write_private(&path, b"second").unwrap());

        assert_eq!(fs::read(&path).unwrap(), b"first");
        let permissions = fs::metadata(&path).unwrap().permissions();
        assert_eq!(permissions.mode() & 0o777, 0o600);
    }
}
