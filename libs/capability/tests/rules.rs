//! Each rule and each known trap of the capability model, through the public interface.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

use actrix_capability::{Action::*, *};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use serde_json::{Value, json};

const NOW: u64 = 1_800_000_000 * SECOND;
const LATER: u64 = NOW + 100 * SECOND;

fn key(seed: u8) -> PrivateKey {
    PrivateKey::from_bytes(
        if seed.is_multiple_of(3) {
            KeyKind::Secp256k1
        } else {
            KeyKind::Ed25519
        },
        &[seed; 32],
    )
    .unwrap()
}

fn did(seed: u8) -> Did {
    key(seed).did().clone()
}

fn paths(names: &[&str]) -> Vec<Path> {
    names.iter().map(|name| name.parse().unwrap()).collect()
}

fn grant(action: Action, to: u8, capability: &str) -> Grant {
    Grant::new(action, &did(to), &paths(&[capability]), LATER)
}

fn issue(from: u8, grant: Grant, parent: Option<&Token>) -> Token {
    Token::issue(&key(from), grant, parent).unwrap()
}

/// 1 delegates `/a` to 2, which lets 3 invoke `/a/b`; each grant may be changed first.
fn chain(top: impl FnOnce(&mut Grant), leaf: impl FnOnce(&mut Grant)) -> Token {
    let (mut first, mut second) = (grant(Delegate, 2, "/a"), grant(Invoke, 3, "/a/b"));
    top(&mut first);
    leaf(&mut second);
    issue(2, second, Some(&issue(1, first, None)))
}

fn broken(token: &Token, now: u64) -> Option<(Rule, usize)> {
    match token.verify(now, |_| false) {
        Err(Error::Broken { rule, position }) => Some((rule, position)),
        other => other.map(|()| None).unwrap(),
    }
}

fn trusting(root: u8) -> Context {
    let mut context = Context::new(did(10));
    context.add_root(did(root)).unwrap();
    context
}

fn invokes(
    context: &Context,
    token: &Token,
    sender: u8,
    capabilities: &[&str],
) -> Result<(), Error> {
    let need = Need {
        sender: &did(sender),
        capabilities: &paths(capabilities),
        receiver: Some(&did(10)),
        topic: None,
    };
    context
        .authorise(std::slice::from_ref(token), need, NOW)
        .map(drop)
}

fn edited(token: &Token, edit: impl FnOnce(&mut Value)) -> Result<Token, Error> {
    let mut json: Value = serde_json::from_str(&token.to_json()).unwrap();
    edit(&mut json["dms"]);
    Token::from_json(&json.to_string())
}

#[test]
fn a_path_and_a_list_of_tokens_are_bounded_and_a_revocation_has_no_chain() {
    assert_eq!(
        [512, 513].map(|bytes| format!("{:x<bytes$}", "/").parse::<Path>().is_ok()),
        [true, false]
    );

    let token = issue(1, grant(Delegate, 2, "/a"), None);
    let most = (16_384 - r#"{"tok":[]}"#.len() + 1) / (token.to_json().len() + 1);
    for (count, fits) in [(most, true), (most + 1, false)] {
        let written = format!(r#"{{"tok":[{}]}}"#, vec![token.to_json(); count].join(","));
        let payload = Envelope::new(
            Handle::new(&did(2), &did(2), "", ""),
            Handle::default(),
            paths(&["/a"]).remove(0),
            vec![],
            LATER,
        );
        let mut envelope: Value =
            serde_json::from_str(&payload.sign(&key(2), &[]).unwrap()).unwrap();
        envelope["cap"] = base64::Engine::encode(&base64::prelude::BASE64_STANDARD, written).into();
        assert_eq!(
            Envelope::from_json(envelope.to_string().as_bytes())
                .and_then(|read| read.tokens())
                .is_ok(),
            fits
        );
        assert_eq!(
            Token::list_to_json(&vec![token.clone(); count]).is_ok(),
            fits
        );
    }

    let chained = edited(&chain(|_| (), |_| ()), |token| {
        token["act"] = "revoke".into()
    })
    .unwrap();
    assert!(
        chained
            .signed_by(&key(2))
            .unwrap()
            .verify_revocation(NOW)
            .is_err()
    );
}

#[test]
fn the_vector_verifies_and_is_reproduced() {
    let signed = r#"{"act":"delegate","iss":{"uri":"did:key:z6Mkon3Necd6NkkyfoGoHxid2znGc59LU3K7mubaRcFbLfLX"},"sub":{"uri":"did:key:z6Mko9hTggMwjSTEaJaPUfE6tqcy2xvU6BnNq3e3o8qVBiyH"},"aud":{},"cap":["/a"],"nonce":"AAAAAAAAAAAAAAAA","exp":4102444800000000000"#;
    let signature =
        "ccJ7PymAI3IJH5ynMwINS6/Tv4j2uPbn+ypsoOgzQVxV+OppoFHYkgu6PcudktyvWEPk2sjRkhbFc9Eok/qZBg==";
    let vector = format!(r#"{{"dms":{signed},"sig":"{signature}"}}}}"#);
    assert_eq!(broken(&Token::from_json(&vector).unwrap(), NOW), None);

    let ours = issue(
        1,
        Grant {
            expires_at: 4_102_444_800 * SECOND,
            ..grant(Delegate, 2, "/a")
        },
        None,
    );
    let ours = edited(&ours, |token| token["nonce"] = "AAAAAAAAAAAAAAAA".into())
        .unwrap()
        .signed_by(&key(1))
        .unwrap();
    assert_eq!(
        ours.signed_bytes(),
        format!("dms:token:{signed}}}").as_bytes()
    );
    assert_eq!(ours.to_json(), vector);
}

#[test]
fn signed_bytes_are_escaped_as_go_does_and_layout_does_not_matter() {
    let token = issue(3, grant(Invoke, 2, "/é<>&\u{2028}\u{2029}"), None);
    assert!(
        str::from_utf8(token.signed_bytes())
            .unwrap()
            .contains(r#"["/é\u003c\u003e\u0026\u2028\u2029"]"#)
    );
    let mut json: Value = serde_json::from_str(&token.to_json()).unwrap();
    json["dms"]["unknown"] = 1.into();
    json.sort_all_objects();
    assert_eq!(
        broken(
            &Token::from_json(&format!("{json:#}").replace('\n', "\r\n")).unwrap(),
            NOW
        ),
        None
    );
}

#[test]
fn each_rule_is_named_with_its_position() {
    let sound = chain(|_| (), |_| ());
    assert_eq!(
        [LATER, LATER + 1].map(|now| broken(&sound, now)),
        [None, Some((Rule::Expiry, 0))]
    );
    assert_eq!(broken(&chain(|top| top.depth = 1, |_| ()), NOW), None);
    let too_deep = issue(
        3,
        grant(Invoke, 4, "/a/b"),
        Some(&chain(|top| top.depth = 1, |leaf| leaf.action = Delegate)),
    );
    let forged_parent = issue(
        2,
        grant(Invoke, 3, "/a"),
        Some(&sound.parent().unwrap().signed_by(&key(4)).unwrap()),
    );
    for (token, expected) in [
        (too_deep, (Rule::Depth, 2)),
        (sound.signed_by(&key(4)).unwrap(), (Rule::Signature, 0)),
        (forged_parent, (Rule::Signature, 1)),
        (
            chain(|top| top.action = Invoke, |_| ()),
            (Rule::Delegation, 0),
        ),
        (
            chain(|top| top.subject = did(4), |_| ()),
            (Rule::Delegation, 0),
        ),
        (
            chain(|_| (), |leaf| leaf.expires_at += 1),
            (Rule::Lifetime, 0),
        ),
        (
            chain(|_| (), |leaf| leaf.capabilities = paths(&["/a/b", "/ab"])),
            (Rule::Narrowing, 0),
        ),
        (
            chain(|_| (), |leaf| leaf.topics = paths(&["/news"])),
            (Rule::Narrowing, 0),
        ),
        (
            chain(|top| top.audience = Some(did(5)), |_| ()),
            (Rule::Audience, 0),
        ),
        (
            chain(
                |top| top.audience = Some(did(5)),
                |leaf| leaf.audience = Some(did(7)),
            ),
            (Rule::Audience, 0),
        ),
    ] {
        assert_eq!(broken(&token, NOW), Some(expected));
    }
}

#[test]
fn paths_imply_whole_segments_and_unsafe_names_are_refused() {
    let implies = |held: &str, wanted: &str| {
        held.parse::<Path>()
            .unwrap()
            .implies(&wanted.parse().unwrap())
    };
    assert!(implies("/", "/a") && implies("/a", "/a") && implies("/a", "/a/b"));
    assert!(
        !implies("/a", "/ab")
            && !implies("/a/", "/a/b")
            && !implies("/a", "/A")
            && !implies("/a/*", "/a/b")
    );
    for name in ["", "/a/../b", "/a/.", "/a\n"] {
        assert!(
            edited(&chain(|_| (), |_| ()), |token| token["cap"] = json!([name])).is_err(),
            "{name:?}"
        );
    }
}

#[test]
fn expiry_keeps_every_digit_and_null_signs_differently_from_empty() {
    let token = issue(
        1,
        Grant {
            capabilities: vec![],
            expires_at: u64::MAX - 1,
            ..grant(Invoke, 2, "/")
        },
        None,
    );
    assert_eq!(edited(&token, |_| ()).unwrap().expires_at(), u64::MAX - 1);
    let null = edited(&token, |token| token["cap"] = Value::Null).unwrap();
    assert_eq!(broken(&null, NOW), Some((Rule::Signature, 0)));
    assert_eq!(
        broken(
            &edited(&null.signed_by(&key(1)).unwrap(), |_| ()).unwrap(),
            NOW
        ),
        None
    );
}

#[test]
fn other_wrappers_and_oversized_chains_are_not_read() {
    let token = chain(|_| (), |_| ());
    assert!(Token::from_json(&token.to_json().replace("dms", "domain")).is_err());
    assert!(Token::from_json(r#"{"ucan":{}}"#).is_err());
    let nested = |links: usize| {
        let link =
            r#"{"dms":{"act":"delegate","iss":{"uri":"did:a"},"sub":{"uri":"did:a"},"chain":"#;
        Token::from_json(&format!("{}null{}", link.repeat(links), "}}".repeat(links)))
    };
    assert!(nested(32).is_ok());
    assert!(nested(33).unwrap_err().to_string().contains("limit of 32"));
    assert!(nested(3000).is_err());
    assert!(
        edited(&token, |token| token["cap"] = json!(vec!["/a"; 4000]))
            .unwrap_err()
            .to_string()
            .contains("16384 bytes")
    );
    let mixed = format!(r#"{{"tok":[{{"ucan":{{}}}},{}]}}"#, token.to_json());
    assert_eq!(Token::list_from_json(mixed.as_bytes()).unwrap().len(), 1);
}

#[test]
fn an_invocation_needs_an_anchor_its_subject_its_audience_and_one_capability() {
    let token = chain(|_| (), |_| ());
    assert_eq!(invokes(&trusting(1), &token, 3, &["/x", "/a/b/c"]), Ok(()));
    assert_eq!(
        invokes(&trusting(2), &token, 3, &["/a/b"]),
        Ok(()),
        "any link may be the anchor"
    );
    assert_eq!(
        invokes(&Context::new(did(1)), &token, 3, &["/a/b"]),
        Ok(()),
        "a context trusts itself"
    );
    assert_eq!(
        invokes(&trusting(3), &token, 3, &["/a/b"]),
        Err(Error::Unanchored)
    );
    for (token, sender, capabilities) in [
        (token.clone(), 4, &["/a/b"][..]),
        (token.clone(), 3, &["/a"]),
        (token, 3, &[]),
        (chain(|_| (), |leaf| leaf.action = Delegate), 3, &["/a/b"]),
        (
            chain(|_| (), |leaf| leaf.audience = Some(did(11))),
            3,
            &["/a/b"],
        ),
    ] {
        assert!(matches!(
            invokes(&trusting(1), &token, sender, capabilities),
            Err(Error::NotGranted(_))
        ));
    }
}

#[test]
fn a_broadcast_needs_its_topic_and_no_audience() {
    let allowed = |topic: &str, audience| {
        let token = issue(
            1,
            Grant {
                topics: paths(&["/news"]),
                audience,
                ..grant(Broadcast, 2, "/a")
            },
            None,
        );
        let (topic, receiver) = (topic.parse().unwrap(), did(10));
        let need = Need {
            sender: &did(2),
            capabilities: &paths(&["/a"]),
            receiver: Some(&receiver),
            topic: Some(&topic),
        };
        trusting(1).authorise(&[token], need, NOW).is_ok()
    };
    assert_eq!(
        [
            allowed("/news/uk", None),
            allowed("/sport", None),
            allowed("/news", Some(did(10)))
        ],
        [true, false, false]
    );
}

#[test]
fn a_require_anchor_trusts_only_as_far_as_it_goes() {
    let admits = |change: fn(&mut Grant)| {
        let (mut context, mut anchor) = (Context::new(did(10)), grant(Delegate, 1, "/a"));
        change(&mut anchor);
        let deeper = issue(
            3,
            grant(Invoke, 4, "/a/b"),
            Some(&chain(|_| (), |leaf| leaf.action = Delegate)),
        );
        context.add_require(issue(10, anchor, None), NOW).is_ok()
            && invokes(&context, &deeper, 4, &["/a/b"]).is_ok()
    };
    assert!(admits(|_| ()) && admits(|anchor| anchor.depth = 2));
    assert!(!admits(|anchor| anchor.depth = 1));
    assert!(!admits(|anchor| anchor.action = Invoke));
    assert!(!admits(|anchor| anchor.subject = did(5)));
    assert!(!admits(|anchor| anchor.expires_at -= 1));
    assert!(!admits(|anchor| anchor.audience = Some(did(10))));
    assert!(!admits(|anchor| anchor.capabilities = paths(&["/a/c"])));
}

#[test]
fn a_revocation_works_once_installed_only_from_the_issuer_and_survives_saving() {
    let token = chain(|_| (), |_| ());
    let (top, mut context) = (token.parent().unwrap(), trusting(1));
    assert!(top.revocation(&key(2)).is_err());
    let revocation = top.revocation(&key(1)).unwrap();
    assert!(
        context
            .add_revocation(revocation.signed_by(&key(2)).unwrap(), NOW)
            .is_err()
    );
    assert!(context.add_revocation(top.clone(), NOW).is_err());
    let need = Need {
        sender: &did(3),
        capabilities: &paths(&["/a/b"]),
        receiver: None,
        topic: None,
    };
    assert!(
        context
            .authorise(&[revocation.clone(), token.clone()], need, NOW)
            .is_ok(),
        "attached, it does nothing"
    );

    context.add_require(top.clone(), NOW).unwrap();
    context.add_revocation(revocation, NOW).unwrap();
    assert!(context.required().is_empty());
    let loaded = Context::from_json(&context.to_json(), NOW).unwrap();
    assert_eq!(
        invokes(&loaded, &token, 3, &["/a/b"]),
        Err(Error::Broken {
            rule: Rule::Revocation,
            position: 1
        })
    );
    assert_eq!(
        Context::from_json(&context.to_json(), LATER + 1)
            .unwrap()
            .revocations()
            .count(),
        0
    );
}

#[test]
fn a_sender_chains_on_the_provide_anchors_that_cover_the_request() {
    let mut sender = Context::new(did(2));
    for capability in ["/a", "/b"] {
        sender
            .add_provide(issue(1, grant(Delegate, 2, capability), None), NOW)
            .unwrap();
    }
    assert!(
        sender
            .add_provide(issue(1, grant(Delegate, 4, "/a"), None), NOW)
            .is_err()
    );
    let sender = Context::from_json(&sender.to_json(), NOW).unwrap();
    let tokens = sender
        .provide(
            &key(2),
            &Grant {
                expires_at: u64::MAX,
                ..grant(Invoke, 3, "/a/b")
            },
            &[],
            NOW,
        )
        .unwrap();
    assert_eq!(
        tokens
            .iter()
            .map(|token| token.links().count())
            .collect::<Vec<_>>(),
        [2, 1]
    );
    assert_eq!(invokes(&trusting(1), &tokens[0], 3, &["/a/b"]), Ok(()));
}

#[test]
fn an_envelope_proves_its_key_once_and_only_while_it_lives() {
    let from = Handle::new(&did(2), &did(1), "host", "inbox");
    let sealed = |signer| {
        let envelope = Envelope::new(
            from.clone(),
            Handle::default(),
            "/a".parse().unwrap(),
            b"1".into(),
            LATER,
        );
        envelope.sign(&key(signer), &[]).unwrap()
    };
    let text = sealed(2);
    assert!(
        text.starts_with(
            r#"{"to":{"id":{"pub":""},"did":{},"addr":{}},"be":"/a","from":{"id":{"pub":"BAARE"#
        ),
        "{text}"
    );
    let read = |text: &str| Envelope::from_json(text.as_bytes()).unwrap();
    assert_eq!(
        read(&text).verify(LATER),
        Ok(did(2)),
        "the key, not the DID that it claims"
    );
    assert!(
        read(&text).verify(LATER + 1).is_err() && read(&text).verify(NOW - 300 * SECOND).is_err()
    );
    assert!(
        read(&sealed(1)).verify(NOW).is_err()
            && read(&text.replace("/a", "/b")).verify(NOW).is_err()
    );

    let mut replays = Replays::default();
    assert_eq!(replays.admit(&did(2), &read(&text), NOW), Ok(()));
    assert_eq!(
        replays.admit(&did(2), &read(&text), LATER),
        Err(Error::Envelope("it is a replay"))
    );
    assert_eq!(replays.admit(&did(2), &read(&sealed(2)), NOW), Ok(()));
}

#[test]
fn a_full_memory_refuses_envelopes_until_they_expire_and_one_sender_cannot_fill_it() {
    let (mut replays, path) = (Replays::default(), "/a".parse::<Path>().unwrap());
    let mut admitted = |sender, count, now| {
        let (sender, fresh) = (did(sender), || {
            Envelope::new(
                Handle::default(),
                Handle::default(),
                path.clone(),
                vec![],
                LATER,
            )
        });
        (0..count)
            .filter(|_| replays.admit(&sender, &fresh(), now).is_ok())
            .count()
    };
    assert!((1..=8).all(|sender| admitted(sender, 33_000, NOW) == 32_768));
    assert_eq!([admitted(9, 1, LATER), admitted(9, 1, LATER + 1)], [0, 1]);
}

#[test]
fn a_context_holds_ten_thousand_roots() {
    let mut context = Context::new(did(1));
    let mut add = || context.add_root(PrivateKey::generate(KeyKind::Ed25519).did().clone());
    assert_eq!((0..10_100).filter(|_| add().is_ok()).count(), 10_000);
}

#[test]
fn keys_of_both_kinds_survive_export() {
    for (kind, start) in [
        (KeyKind::Ed25519, "did:key:z6Mk"),
        (KeyKind::Secp256k1, "did:key:zQ3s"),
    ] {
        let key = PrivateKey::generate(kind);
        assert!(key.did().as_str().starts_with(start));
        assert!(key.did().verifies(
            b"m",
            &key.export().parse::<PrivateKey>().unwrap().sign(b"m")
        ));
        assert_eq!(
            Handle::new(key.did(), key.did(), "", "").key().as_ref(),
            Some(key.did())
        );
    }
}

const NAMES: [&str; 5] = ["/", "/a", "/a/b", "/a/b/c", "/ab"];

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), cases: 400, ..ProptestConfig::default() })]

    #[test]
    fn no_chain_grants_more_than_any_ancestor(links in vec((0..5usize, 0..5usize, 0..2u64, 0..8u8, 0..4u64), 2..4)) {
        let mut token = None;
        for (at, &(capability, topic, earlier, audience, depth)) in links.iter().enumerate() {
            let (topics, audience) = (paths(&[NAMES[topic]]), (audience < 2).then(|| did(20 + audience)));
            let grant = Grant { topics, audience, depth, expires_at: LATER - earlier, ..grant(Delegate, at as u8 + 2, NAMES[capability]) };
            token = Some(issue(at as u8 + 1, grant, token.as_ref()));
        }
        let leaf = token.unwrap();
        let reach = |held: &[Path]| paths(&NAMES).into_iter().map(|name| held[0].implies(&name)).collect::<Vec<_>>();
        let within = |inner: &[Path], outer: &[Path]| reach(inner).into_iter().zip(reach(outer)).all(|(inner, outer)| outer || !inner);
        let narrows = leaf.links().enumerate().all(|(position, link)| {
            (link.depth() == 0 || position as u64 <= link.depth()) && link.links().all(|ancestor| {
                within(link.capabilities(), ancestor.capabilities()) && within(link.topics(), ancestor.topics())
                    && link.expires_at() <= ancestor.expires_at()
                    && ancestor.audience().is_none_or(|audience| link.audience() == Some(audience))
            })
        });
        prop_assert_eq!(broken(&leaf, NOW).is_none(), narrows);
    }

    #[test]
    fn no_changed_field_verifies(field in 0..10usize, in_parent: bool, number in 1..9u8) {
        let (name, value) = [
            ("act", json!("broadcast")), ("iss", json!({ "uri": did(number + 3) })), ("sub", json!({ "uri": did(number + 3) })),
            ("aud", json!({ "uri": did(number) })), ("topic", json!(["/t"])), ("cap", json!([format!("/a/b/{number}")])),
            ("nonce", json!(format!("AAA{number}"))), ("exp", json!(LATER - u64::from(number))), ("depth", json!(number)),
            ("sig", json!(format!("AAA{number}"))),
        ][field].clone();
        let changed = edited(&chain(|_| (), |_| ()), |token| if in_parent { token["chain"]["dms"][name] = value } else { token[name] = value });
        prop_assert!(broken(&changed.unwrap(), NOW).is_some());
    }
}
