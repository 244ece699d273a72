//! What an actor learns of others through discovery, specs and subscriptions.

use actrix_client::{Connection, Event};
use actrix_proto::{
    Message,
    actr::DiscoveryRequest,
    frame::{Hello, OfType, envelope::Flow, request::Payload},
    sealed::RenumberedRegisterRequest,
};
use actrix_tests::{Dev, GENERATIONS, assert_no_event, finds, next_event, ping};

use crate::support::{
    lookups::{Discovered, discover, discover_all, echo_spec, get_spec},
    registration::open_with_realm_secret,
};

#[tokio::test(flavor = "multi_thread")]
async fn discovery_specs_and_presence_show_what_admits_the_asker() {
    let dev = Dev::start(&[]);

    for type_named in GENERATIONS {
        let caller_type = type_named("caller");
        let mut caller = dev.actor(&caller_type).await;
        let mut stranger = dev.actor(&type_named("stranger")).await;

        let mut registration = dev
            .registration(&type_named("echo"))
            .allow(&caller_type)
            .unwrap();
        registration.spec = Some(echo_spec("print"));

        // Subscribing a second time must not double the events.
        let echo_type = &registration.actor_type;
        for subscriber in [&mut caller, &mut stranger] {
            subscriber.subscribe(echo_type).await.unwrap();
            subscriber.subscribe(echo_type).await.unwrap();
        }

        let mut echo = dev.join(&registration).await;
        let _without_spec = dev.callee(&type_named("plain"), &caller_type).await;
        echo.reconnect().await.unwrap();

        // There is one event for the first connection, and one for the second.
        let echo_is_up = Event::Up(echo.id().clone());
        assert_eq!(next_event(&mut caller).await.unwrap(), echo_is_up);
        assert_eq!(next_event(&mut caller).await.unwrap(), echo_is_up);

        assert_sees_echo_and_plain(&mut caller).await;
        assert_sees_nothing(&mut stranger).await;
        assert_unsubscribing_ends_events(&mut caller, &mut echo).await;

        // An actor that has unregistered keeps its connection, and a ping does not list it again.
        echo.unregister().await.unwrap();
        ping(&mut echo).await.unwrap();
        assert!(!finds(&mut caller, echo.id()).await);
    }
}

/// Asserts what an admitted caller learns of `echo`, which has a spec, and `plain`, which has none.
async fn assert_sees_echo_and_plain(caller: &mut Connection) {
    let both = [
        Discovered::new("echo", "print"),
        Discovered::new("plain", "unknown"),
    ];
    assert_eq!(discover_all(caller).await, both);

    let first_of_acme = DiscoveryRequest {
        manufacturer: Some("acme".into()),
        limit: Some(1),
    };
    assert_eq!(discover(caller, first_of_acme).await, both[..1]);

    let of_another_manufacturer = DiscoveryRequest {
        manufacturer: Some("other".into()),
        limit: None,
    };
    assert_eq!(discover(caller, of_another_manufacturer).await, []);

    assert_eq!(get_spec(caller, "echo").await, Ok(echo_spec("print")));
    assert_eq!(get_spec(caller, "plain").await, Err(404));
}

/// Asserts that an actor whom no ACL admits gets no type, no spec and no event.
async fn assert_sees_nothing(stranger: &mut Connection) {
    assert_eq!(discover_all(stranger).await, []);
    assert_eq!(get_spec(stranger, "echo").await, Err(404));
    assert_no_event(stranger).await;
}

async fn assert_unsubscribing_ends_events(subscriber: &mut Connection, watched: &mut Connection) {
    let unsubscribe = Payload::Unsubscribe(OfType {
        r#type: (&watched.id().actor_type).into(),
    });
    subscriber.request(unsubscribe).await.unwrap();

    watched.reconnect().await.unwrap();
    assert_no_event(subscriber).await;
}

/// From protocol 0.1.7 on, sealed actors give the fields of their `ServiceSpec` other numbers.
#[tokio::test(flavor = "multi_thread")]
async fn a_spec_in_the_later_numbering_is_read_too() {
    let dev = Dev::start(&[]);
    let registration = dev.registration("acme+echo").allow("acme+caller").unwrap();
    let original = registration.to_sealed();
    let renumbered = RenumberedRegisterRequest {
        actr_type: original.actr_type,
        realm: original.realm,
        acl: original.acl,
        service_spec: Some(echo_spec("later")),
    };

    let mut socket = open_with_realm_secret(&dev).await;
    let hello = Hello {
        register: Some(renumbered.encode_to_vec().into()),
    };
    socket.send(Flow::Hello(hello)).await.unwrap();
    socket.receive().await.unwrap();

    let mut caller = dev.actor("acme+caller").await;
    let found = discover_all(&mut caller).await;
    assert_eq!(found, [Discovered::new("echo", "later")]);
}
