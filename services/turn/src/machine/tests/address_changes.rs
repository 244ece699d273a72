//! What becomes of allocations when the advertised address changes. No packet leaves the test.

use std::net::SocketAddr;

use super::{
    client::Client,
    fixture::{ADVERTISED_IP, Fixture},
    messages::{SUCCESS, address, channel_data},
    recorder::Sent,
};

const NEW_IP: &str = "93.184.216.99";
const CHANNEL: u16 = 0x4000;

/// Checks that what `sender` writes to its channel goes straight to `receiver`.
fn assert_reaches(fixture: &mut Fixture, sender: &Client, receiver: &Client) {
    let packet = channel_data(CHANNEL, b"data");
    let sent = fixture.send(sender.five_tuple, &packet);
    let expected = Sent::ToClient {
        five_tuple: receiver.five_tuple,
        bytes: packet,
    };
    assert_eq!(sent, [expected]);
}

#[test]
fn allocations_from_before_and_after_a_change_reach_each_other() {
    let mut fixture = Fixture::new();
    let earlier = fixture.signed_client(1);
    let later = fixture.signed_client(2);

    let earlier_address = fixture.allocate(&earlier);
    fixture.advertise(NEW_IP);
    let later_address = fixture.allocate(&later);
    assert_eq!(earlier_address.ip().to_string(), ADVERTISED_IP);
    assert_eq!(later_address.ip().to_string(), NEW_IP);

    assert_eq!(
        fixture.bind_channel(&earlier, CHANNEL, later_address),
        SUCCESS
    );
    assert_eq!(
        fixture.bind_channel(&later, CHANNEL, earlier_address),
        SUCCESS
    );
    assert_reaches(&mut fixture, &earlier, &later);
    assert_reaches(&mut fixture, &later, &earlier);
}

#[test]
fn the_filter_guards_the_new_address_and_the_old_one_until_its_last_allocation_ends() {
    let mut fixture = Fixture::new();
    let earlier = fixture.signed_client(1);
    let later = fixture.signed_client(2);
    let old_ip = fixture.allocate(&earlier).ip();
    fixture.advertise(NEW_IP);
    fixture.allocate(&later);

    let at_new_address = address(&format!("{NEW_IP}:53"));
    let at_old_address = SocketAddr::new(old_ip, 53);
    assert_eq!(fixture.bind_channel(&later, CHANNEL, at_new_address), 403);
    assert_eq!(fixture.bind_channel(&later, CHANNEL, at_old_address), 403);

    fixture.delete_allocation(&earlier);
    assert_eq!(
        fixture.bind_channel(&later, CHANNEL, at_old_address),
        SUCCESS
    );
}
