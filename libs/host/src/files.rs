//! Reading the files that operators hand us, and noticing when they change.

use std::{
    fs,
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use arc_swap::ArcSwap;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use zeroize::Zeroizing;

const RELOAD_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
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

/// Reads a text file however an editor saved it: UTF-8 or UTF-16, with or without a mark, with any line ending.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    let bytes = Zeroizing::new(fs::read(path).map_err(|error| FileError::new(path, error))?);
    let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or(match bytes.as_slice() {
        [_, 0, ..] => (UTF_16LE, 0),
        [0, _, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(&bytes[mark..])
        .ok_or_else(|| {
            FileError::new(
                path,
                "the file is neither UTF-8 nor UTF-16; save it as UTF-8",
            )
        })?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Creates a file that only its owner can read, whole or not at all. Returns false, changing nothing, if it exists.
pub fn write_private(path: &Path, contents: &[u8]) -> Result<bool, FileError> {
    // A link, unlike a rename, fails if another process got there first.
    match (!path.exists())
        .then(|| write_through_draft(path, contents, |draft| fs::hard_link(draft, path)))
    {
        Some(Err(error)) if !path.exists() => Err(FileError::new(path, error)),
        written => Ok(matches!(written, Some(Ok(())))),
    }
}

/// As [`write_private`], in place of whatever the file held.
pub fn replace_private(path: &Path, contents: &[u8]) -> Result<(), FileError> {
    write_through_draft(path, contents, |draft| fs::rename(draft, path))
        .map_err(|error| FileError::new(path, error))
}

fn write_through_draft(
    path: &Path,
    contents: &[u8],
    put_in_place: impl FnOnce(&Path) -> io::Result<()>,
) -> io::Result<()> {
    let directory = path
        .parent()
        .filter(|parent| *parent != Path::new(""))
        .unwrap_or(Path::new("."));
    fs::DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(directory)?;
    let draft = directory.join(format!(".draft-{:016x}", rand::random::<u64>()));
    let mut file = fs::OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(&draft)?;
    let placed = file
        .write_all(contents)
        .and_then(|()| file.sync_all())
        .and_then(|()| put_in_place(&draft));
    // After a rename it is gone already.
    _ = fs::remove_file(&draft);
    placed.and_then(|()| fs::File::open(directory)?.sync_all())
}

/// A value parsed from files, and parsed again within a second of their changing.
pub struct Watched<T>(Arc<ArcSwap<T>>);

impl<T> Clone for Watched<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + Sync + 'static> Watched<T> {
    pub fn fixed(value: T) -> Self {
        Self(Arc::new(ArcSwap::from_pointee(value)))
    }

    /// Fails if the files are unusable now. If they become unusable later, the last good value stays.
    pub(crate) fn load<const N: usize>(
        paths: [PathBuf; N],
        parse: impl Fn(&[String]) -> Result<T, FileError> + Send + 'static,
    ) -> Result<Self, FileError> {
        let read = move || {
            paths
                .iter()
                .map(|path| read_text(path))
                .collect::<Result<Vec<_>, _>>()
                .map(Zeroizing::new)
        };
        let mut seen = read()?;
        let watched = Self::fixed(parse(&seen)?);
        let weak = Arc::downgrade(&watched.0);
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(RELOAD_INTERVAL).await;
                let Some(current) = weak.upgrade() else {
                    return;
                };
                // A file may be missing for a moment while it is replaced.
                let Some(texts) = read().ok().filter(|texts| *texts != seen) else {
                    continue;
                };
                seen = texts;
                match parse(&seen) {
                    Ok(value) => current.store(Arc::new(value)),
                    Err(error) => {
                        tracing::warn!(%error, "a changed file is unusable; keeping what it held before")
                    }
                }
            }
        });
        Ok(watched)
    }

    pub fn get(&self) -> Arc<T> {
        self.0.load_full()
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn text_reads_the_same_however_it_was_saved() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("file");
        let little = |text: &str| {
            text.encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>()
        };
        let big = |text: &str| {
            text.encode_utf16()
                .flat_map(u16::to_be_bytes)
                .collect::<Vec<_>>()
        };
        let marked = "\u{feff}a = \"é\"\r\n";
        for bytes in [
            marked.into(),
            little(marked),
            big(marked),
            little("a = \"é\"\n"),
            "a = \"é\"\r".into(),
        ] {
            fs::write(&path, bytes).unwrap();
            assert_eq!(read_text(&path).unwrap(), "a = \"é\"\n");
        }
        fs::write(&path, b"a = \"\xe9\"").unwrap();
        assert!(
            read_text(&path)
                .unwrap_err()
                .to_string()
                .contains("save it as UTF-8")
        );
    }

    #[test]
    fn a_private_file_is_written_once() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("nested/secret");
        assert!(write_private(&path, b"first").unwrap());
        assert!(!write_private(&path, b"second").unwrap());
        assert_eq!(fs::read(&path).unwrap(), b"first");
        assert_eq!(
            fs::metadata(&path).unwrap().permissions().mode() & 0o777,
            0o600
        );
    }
}
