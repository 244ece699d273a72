//! Values that follow the files they were parsed from, so that a change needs no restart.

use std::{
    path::PathBuf,
    sync::{Arc, Weak},
    time::Duration,
};

use arc_swap::ArcSwap;
use zeroize::Zeroizing;

use crate::{FileError, read_text};

/// How often the files are read again to see whether they have changed.
const RELOAD_INTERVAL: Duration = Duration::from_secs(1);

/// The contents of `N` files. They may hold secrets, so they are wiped when dropped.
type Texts<const N: usize> = Zeroizing<[String; N]>;

/// A value that was parsed from files, and is parsed again within a second of their changing.
///
/// Clones share the value. The files are no longer read once the last clone is dropped.
pub struct Watched<T>(Arc<ArcSwap<T>>);

// A derived `Clone` would demand `T: Clone`.
impl<T> Clone for Watched<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + Sync + 'static> Watched<T> {
    /// Wraps a value that comes from no file and never changes.
    pub fn fixed(value: T) -> Self {
        Self(Arc::new(ArcSwap::from_pointee(value)))
    }

    /// Gives the contents of the files to `parse`, and starts a task that does so again whenever
    /// they change.
    ///
    /// Fails if the files are unusable at first. If that happens later, the last good value stays.
    pub(crate) fn load<const N: usize>(
        paths: [PathBuf; N],
        parse: impl Fn(&[String; N]) -> Result<T, FileError> + Send + 'static,
    ) -> Result<Self, FileError> {
        let texts = read_all(&paths)?;
        let watched = Self::fixed(parse(&texts)?);

        let target = Arc::downgrade(&watched.0);
        tokio::spawn(reload_on_change(target, paths, texts, parse));
        Ok(watched)
    }

    /// The current value.
    pub fn get(&self) -> Arc<T> {
        self.0.load_full()
    }
}

/// Stores a newly parsed value in `target` whenever the files differ from `last_read`. Ends when
/// `target` has been dropped.
async fn reload_on_change<T, const N: usize>(
    target: Weak<ArcSwap<T>>,
    paths: [PathBuf; N],
    mut last_read: Texts<N>,
    parse: impl Fn(&[String; N]) -> Result<T, FileError>,
) {
    loop {
        tokio::time::sleep(RELOAD_INTERVAL).await;
        let Some(target) = target.upgrade() else {
            return;
        };

        // A file may be missing for a moment while it is replaced, so this is not logged.
        let Ok(texts) = read_all(&paths) else {
            continue;
        };
        if texts == last_read {
            continue;
        }

        last_read = texts;
        match parse(&last_read) {
            Ok(value) => target.store(Arc::new(value)),
            Err(error) => {
                tracing::warn!(%error, "a changed file is unusable; keeping what it held before");
            }
        }
    }
}

fn read_all<const N: usize>(paths: &[PathBuf; N]) -> Result<Texts<N>, FileError> {
    let mut texts = Zeroizing::new([const { String::new() }; N]);
    for (text, path) in texts.iter_mut().zip(paths) {
        *text = read_text(path)?;
    }
    Ok(texts)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    /// Moves the paused clock past the next time at which the files are read.
    async fn pass_one_reload() {
        tokio::time::sleep(2 * RELOAD_INTERVAL).await;
    }

    #[tokio::test(start_paused = true)]
    async fn a_value_follows_its_file_and_outlasts_a_bad_or_missing_one() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("number");
        fs::write(&path, "1").unwrap();

        let error_path = path.clone();
        let number = Watched::load([path.clone()], move |[text]| {
            text.parse::<u32>()
                .map_err(|error| FileError::new(&error_path, error))
        })
        .unwrap();
        assert_eq!(*number.get(), 1);

        fs::write(&path, "2").unwrap();
        pass_one_reload().await;
        assert_eq!(*number.get(), 2);

        fs::write(&path, "not a number").unwrap();
        pass_one_reload().await;
        assert_eq!(*number.get(), 2);

        fs::remove_file(&path).unwrap();
        pass_one_reload().await;
        assert_eq!(*number.get(), 2);
    }
}
