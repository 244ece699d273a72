//! Values that follow the files they were parsed from, so that a change needs no restart.

use std::{
    path::PathBuf,
    sync::{Arc, LazyLock, Weak},
    time::Duration,
};

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::{
    sync::watch,
    time::{Instant, timeout},
};
use zeroize::Zeroizing;

use crate::{FileError, read_text};

/// How often the files are read again to see whether they have changed.
const RELOAD_INTERVAL: Duration = Duration::from_secs(1);

/// How long files may be unusable before that counts as a problem. While they are being replaced,
/// one may be missing for a moment, or a new key may lie beside the old certificate.
const REPLACEMENT_TIMEOUT: Duration = Duration::from_secs(3);

/// Each message makes every [`Watched`] of the process read its files.
static RELOAD_REQUESTS: LazyLock<watch::Sender<()>> = LazyLock::new(|| watch::Sender::new(()));

/// The contents of `N` files. They may hold secrets, so they are wiped when dropped.
type Texts<const N: usize> = Zeroizing<[String; N]>;

/// Makes every [`Watched`] of the process read its files at once, instead of within a second.
pub fn reload_watched_files() {
    RELOAD_REQUESTS.send_replace(());
}

/// A value that was parsed from files, and is parsed again within a second of their changing.
///
/// Clones share the value. The files are no longer read once the last clone is dropped.
pub struct Watched<T>(Arc<Shared<T>>);

struct Shared<T> {
    value: ArcSwap<T>,
    /// This is `None` while the value is what the files hold.
    failure: Mutex<Option<Failure>>,
}

/// A run of reloads that have all failed.
struct Failure {
    latest_error: FileError,
    began: Instant,
}

// A derived `Clone` would demand `T: Clone`.
impl<T> Clone for Watched<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + Sync + 'static> Watched<T> {
    /// Wraps a value that comes from no file and never changes.
    pub fn fixed(value: T) -> Self {
        Self(Arc::new(Shared {
            value: ArcSwap::from_pointee(value),
            failure: Mutex::new(None),
        }))
    }

    /// Gives the contents of the files to `parse`, and starts a task that does so again whenever
    /// they change. A path that is `None` reads as empty text.
    ///
    /// Fails if the files are unusable at first. If that happens later, the last good value stays,
    /// and [`Self::problem`] gives the reason.
    pub(crate) fn load<const N: usize>(
        paths: [impl Into<Option<PathBuf>>; N],
        parse: impl Fn(&[String; N]) -> Result<T, FileError> + Send + 'static,
    ) -> Result<Self, FileError> {
        let paths = paths.map(Into::into);
        let requests = RELOAD_REQUESTS.subscribe();
        let texts = read_all(&paths)?;
        let watched = Self::fixed(parse(&texts)?);

        let source = Source {
            paths,
            parse,
            in_use: texts,
        };
        tokio::spawn(follow(watched.downgrade(), source, requests));
        Ok(watched)
    }

    /// The current value.
    pub fn get(&self) -> Arc<T> {
        self.0.value.load_full()
    }

    /// Why the value no longer follows its files, if they have been unusable for a few seconds.
    pub fn problem(&self) -> Option<FileError> {
        let failure = self.0.failure.lock();
        let failure = failure.as_ref()?;
        let has_lasted = failure.began.elapsed() >= REPLACEMENT_TIMEOUT;
        has_lasted.then(|| failure.latest_error.clone())
    }

    pub(crate) fn downgrade(&self) -> WeakWatched<T> {
        WeakWatched(Arc::downgrade(&self.0))
    }
}

/// A reference to a [`Watched`] that does not keep its files being read.
#[derive(Debug)]
pub(crate) struct WeakWatched<T>(Weak<Shared<T>>);

impl<T> WeakWatched<T> {
    pub(crate) fn upgrade(&self) -> Option<Watched<T>> {
        self.0.upgrade().map(Watched)
    }
}

/// The files of a value, and the function that parses them.
struct Source<Parse, const N: usize> {
    paths: [Option<PathBuf>; N],
    parse: Parse,
    /// The texts from which the current value was parsed.
    in_use: Texts<N>,
}

impl<Parse, const N: usize> Source<Parse, N> {
    /// Reads the files, and stores a new value in `target` if they have changed.
    fn reload<T>(&mut self, target: &ArcSwap<T>) -> Result<(), FileError>
    where
        Parse: Fn(&[String; N]) -> Result<T, FileError>,
    {
        let texts = read_all(&self.paths)?;
        if texts != self.in_use {
            let value = (self.parse)(&texts)?;
            target.store(Arc::new(value));
            self.in_use = texts;
        }
        Ok(())
    }
}

/// Reloads `target` at each interval and each request. Ends when `target` has been dropped.
async fn follow<T, const N: usize>(
    target: WeakWatched<T>,
    mut source: Source<impl Fn(&[String; N]) -> Result<T, FileError>, N>,
    mut requests: watch::Receiver<()>,
) {
    loop {
        _ = timeout(RELOAD_INTERVAL, requests.changed()).await;
        let Some(Watched(shared)) = target.upgrade() else {
            return;
        };

        let outcome = source.reload(&shared.value);
        let mut failure = shared.failure.lock();
        let began = match failure.take() {
            Some(ongoing) => ongoing.began,
            None => Instant::now(),
        };
        if let Err(latest_error) = outcome {
            *failure = Some(Failure {
                latest_error,
                began,
            });
        }
    }
}

fn read_all<const N: usize>(paths: &[Option<PathBuf>; N]) -> Result<Texts<N>, FileError> {
    let mut texts = Zeroizing::new([const { String::new() }; N]);
    for (text, path) in texts.iter_mut().zip(paths) {
        if let Some(path) = path {
            *text = read_text(path)?;
        }
    }
    Ok(texts)
}

#[cfg(test)]
mod tests {
    use std::{fs, path::Path};

    use tokio::time::sleep;

    use super::*;

    /// Moves the paused clock past the next time at which the files are read.
    async fn pass_one_reload() {
        sleep(2 * RELOAD_INTERVAL).await;
    }

    /// Writes the number 1 to `path`, and follows that file.
    fn watch_number(path: &Path) -> Watched<u32> {
        fs::write(path, "1").unwrap();
        let error_path = path.to_owned();
        let parse = move |[text]: &[String; 1]| {
            text.parse::<u32>()
                .map_err(|error| FileError::new(&error_path, error))
        };
        Watched::load([path.to_owned()], parse).unwrap()
    }

    #[tokio::test(start_paused = true)]
    async fn a_value_follows_its_file_and_outlasts_a_bad_or_missing_one() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("number");
        let number = watch_number(&path);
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

    #[tokio::test(start_paused = true)]
    async fn an_unusable_file_is_a_problem_once_it_lasts_and_until_it_is_mended() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("number");
        let number = watch_number(&path);

        fs::remove_file(&path).unwrap();
        pass_one_reload().await;
        assert!(number.problem().is_none());

        sleep(REPLACEMENT_TIMEOUT).await;
        let problem = number.problem().unwrap().to_string();
        assert!(problem.contains("number: No such file"), "{problem}");

        fs::write(&path, "1").unwrap();
        pass_one_reload().await;
        assert!(number.problem().is_none());
    }

    #[tokio::test(start_paused = true)]
    async fn a_request_reloads_without_waiting_for_the_interval() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("number");
        let number = watch_number(&path);

        fs::write(&path, "2").unwrap();
        reload_watched_files();
        sleep(RELOAD_INTERVAL / 100).await;

        assert_eq!(*number.get(), 2);
    }
}
