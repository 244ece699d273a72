//! Tests that the life and the renewal of each certificate are watched.

use std::{fs, path::Path, time::Duration};

use actrix_http::Remote;
use actrix_tests::{Cli, Dev, assert_contains, eventually, free_address};
use actrix_time::{Clock, UnixTime};
use rcgen::{CertificateParams, KeyPair, date_time_ymd};
use tempfile::TempDir;

use super::{faulty_services, log_lines};

const HOUR: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(24 * 3600);

/// Writes a self-signed certificate for 127.0.0.1, which lives for `life` and ends at `expiry`.
fn issue(directory: &Path, life: Duration, expiry: UnixTime) {
    let mut parameters = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    parameters.not_after = date_time_ymd(1970, 1, 1) + expiry.since(UnixTime::EPOCH);
    parameters.not_before = parameters.not_after - life;
    let key = KeyPair::generate().unwrap();
    let certificate = parameters.self_signed(&key).unwrap();

    fs::create_dir_all(directory).unwrap();
    fs::write(directory.join("tls.key"), key.serialize_pem()).unwrap();
    fs::write(directory.join("tls.crt"), certificate.pem()).unwrap();
}

async fn reported_expiry(dev: &Dev, setting: &str) -> UnixTime {
    let metrics = dev.metrics().await;
    let labels = [("setting", setting)];
    let seconds = metrics.sum("certificate_expiry_timestamp_seconds", &labels);
    UnixTime::from_secs(seconds as u64)
}

#[tokio::test(flavor = "multi_thread")]
async fn each_certificate_has_a_gauge_and_a_fault_near_its_end_until_it_is_renewed() {
    let root = TempDir::new().unwrap();
    let [signaling, turn, console] =
        ["signaling", "turn", "console"].map(|name| root.path().join(name));
    let now = Clock::system().now();
    let soon = now + 10 * DAY + HOUR;
    let past = now - 3 * DAY;
    issue(&signaling, 90 * DAY, soon);
    issue(&turn, 90 * DAY, past);
    // This one has under 14 days left too, but that is most of its life.
    issue(&console, 12 * DAY, soon);

    let dev = Dev::start(&[
        &format!("signaling.tls_dir={}", signaling.display()),
        &format!("turn.tls_dir={}", turn.display()),
        &format!("turn.tls_listen={}", free_address()),
        &format!("console.tls_dir={}", console.display()),
    ]);
    assert_eq!(reported_expiry(&dev, "signaling.tls_dir").await, soon);
    assert_eq!(reported_expiry(&dev, "turn.tls_dir").await, past);
    assert_eq!(reported_expiry(&dev, "console.tls_dir").await, soon);
    let expiring = faulty_services(&dev, "expires in 10 days").await;
    assert_eq!(expiring, ["signaling"]);
    assert_eq!(faulty_services(&dev, "expired 3 days ago").await, ["turn"]);
    assert_eq!(log_lines(&dev, "tls_dir has begun").len(), 2);

    let later = now + 90 * DAY;
    issue(&signaling, 90 * DAY, later);
    issue(&turn, 90 * DAY, later);
    issue(&console, 90 * DAY, past);
    eventually("the faults follow the certificates", async || {
        log_lines(&dev, "tls_dir has ended").len() == 2
            && !log_lines(&dev, "console.tls_dir").is_empty()
    })
    .await;
    assert_eq!(reported_expiry(&dev, "turn.tls_dir").await, later);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_renewal_that_cannot_be_used_is_logged_once_and_the_old_certificate_is_still_served() {
    let directory = TempDir::new().unwrap();
    let old_expiry = Clock::system().now() + 30 * DAY;
    issue(directory.path(), 90 * DAY, old_expiry);
    let dev = Dev::start(&[&format!("signaling.tls_dir={}", directory.path().display())]);
    let url = format!("https://{}", dev.address);
    let old_client = Remote::new(&url, Some(&directory.path().join("tls.crt"))).unwrap();

    // The new certificate arrives, first beside the old key and then with one that is unreadable.
    let renewal = TempDir::new().unwrap();
    let new_expiry = old_expiry + 59 * DAY;
    issue(renewal.path(), 90 * DAY, new_expiry);
    let install = |name| fs::copy(renewal.path().join(name), directory.path().join(name)).unwrap();
    let is_reported = async |words| faulty_services(&dev, words).await == ["signaling"];
    install("tls.crt");
    eventually("the old key is reported", async || {
        is_reported("tls.key: this is not the key of").await
    })
    .await;
    fs::remove_file(directory.path().join("tls.key")).unwrap();
    eventually("the missing key is reported", async || {
        is_reported("tls.key: No such file").await
    })
    .await;

    old_client.connect().await.unwrap();
    assert_eq!(reported_expiry(&dev, "signaling.tls_dir").await, old_expiry);

    install("tls.key");
    let new_client = Remote::new(&url, Some(&renewal.path().join("tls.crt"))).unwrap();
    eventually("the new certificate is served and shown", async || {
        new_client.connect().await.is_ok()
            && reported_expiry(&dev, "signaling.tls_dir").await == new_expiry
            && !log_lines(&dev, "tls_dir has ended").is_empty()
    })
    .await;
    let warnings = log_lines(&dev, "tls.key");
    assert_eq!(warnings.len(), 1, "{warnings:#?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_certificates_of_the_hops_are_watched_and_the_gauge_shows_the_first_to_expire() {
    let secrets = TempDir::new().unwrap();
    let tls_dir = secrets.path().join("tls");
    let settings = [
        format!("secrets.dir={}", secrets.path().display()),
        format!("hops.tls_dir={}", tls_dir.display()),
    ];
    Cli::with_settings(&settings).ok("secrets init --tls");
    let dev = Dev::start(&[&settings[0], &settings[1]]);
    let now = Clock::system().now();
    assert!(reported_expiry(&dev, "hops.tls_dir").await > now + 14 * DAY);

    issue(&tls_dir.join("turn"), 90 * DAY, now - 3 * DAY);
    eventually("the expired certificate is shown", async || {
        reported_expiry(&dev, "hops.tls_dir").await == now - 3 * DAY
    })
    .await;

    let warnings = log_lines(&dev, "the certificate in hops.tls_dir");
    assert_eq!(warnings.len(), 1, "{warnings:#?}");
    assert_contains(&warnings[0], "expired 3 days ago");
}
