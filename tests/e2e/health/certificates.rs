//! The remaining life of a certificate.

use actrix_tests::{Certificates, Dev, assert_contains};
use actrix_time::Clock;

use super::answers::status;

#[tokio::test(flavor = "multi_thread")]
async fn status_gives_the_remaining_life_of_a_certificate_once_for_each_process() {
    let files = Certificates::generate();
    let dev = Dev::start(&[&format!("console.tls_dir={}", files.path(""))]);

    let status = status(&dev.cli);

    let certificates = status["certificates"].as_array().unwrap();
    assert_eq!(certificates.len(), 1, "{status}");
    assert_eq!(certificates[0]["setting"], "console.tls_dir");

    let seconds_left = certificates[0]["expires_at"].as_u64().unwrap() - Clock::system().unix();
    let days_left = certificates[0]["days_left"].as_u64().unwrap();
    assert!(days_left.abs_diff(seconds_left / 86_400) <= 1, "{status}");
    assert_contains(dev.cli.ok("status"), "DAYS LEFT");
}
