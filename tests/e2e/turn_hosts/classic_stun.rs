//! Clients that speak the STUN of RFC 3489, which has no magic cookie.

use std::{net::UdpSocket, time::Duration};

use actrix_tests::{Dev, eventually};

const TRANSACTION_ID: [u8; 16] = [7; 16];
/// More requests than one address may have answered at once.
const FLOOD: usize = 50;

#[tokio::test(flavor = "multi_thread")]
async fn a_binding_request_without_the_cookie_gets_mapped_address_within_the_limit() {
    let dev = Dev::start(&["limits.rate=on", "limits.stun_replies_per_address=1"]);
    let socket = UdpSocket::bind("127.0.0.2:0").unwrap();
    socket.connect(dev.turn()).unwrap();
    let timeout = Duration::from_secs(10);
    socket.set_read_timeout(Some(timeout)).unwrap();

    let request = [&[0, 1, 0, 0][..], &TRANSACTION_ID].concat();
    socket.send(&request).unwrap();
    let mut response = [0; 64];
    let length = socket.recv(&mut response).unwrap();

    let [high, low] = socket.local_addr().unwrap().port().to_be_bytes();
    let mapped_address = [0, 1, 0, 8, 0, 1, high, low, 127, 0, 0, 2];
    let expected = [&[1, 1, 0, 12][..], &TRANSACTION_ID, &mapped_address].concat();
    assert_eq!(response[..length], expected);

    for _ in 0..FLOOD {
        socket.send(&request).unwrap();
    }
    let unanswered = [("method", "binding"), ("outcome", "Unanswered")];
    eventually("requests over the limit go unanswered", async || {
        dev.metrics().await.sum("turn_requests_total", &unanswered) > 0.0
    })
    .await;
}
