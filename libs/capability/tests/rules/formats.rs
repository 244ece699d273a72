//! The text forms of paths, keys, tokens and lists, the bytes that are signed, and their limits.

use actrix_capability::{
    Action, Envelope, Grant, Handle, KeyKind, Path, PrivateKey, Rule, SECOND, Token,
};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use crate::parties::{
    EXPIRY, NOW, broken, did, edited, grant, issue, key, path, sound_chain, verify,
};

#[test]
fn a_path_has_at_most_512_bytes() {
    let path_of_length = |bytes: usize| format!("{:x<bytes$}", "/").parse::<Path>();

    assert!(path_of_length(512).is_ok());
    assert!(path_of_length(513).is_err());
}

#[test]
fn paths_imply_whole_segments() {
    let implies = |held, wanted| path(held).implies(&path(wanted));

    assert!(implies("/", "/a"));
    assert!(implies("/a", "/a"));
    assert!(implies("/a", "/a/b"));

    assert!(!implies("/a", "/ab"));
    assert!(!implies("/a/", "/a/b"));
    assert!(!implies("/a", "/A"));
    assert!(!implies("/a/*", "/a/b"));
}

#[test]
fn a_token_with_an_unsafe_path_is_not_read() {
    for name in ["", "/a/../b", "/a/.", "/a\n"] {
        let read = edited(&sound_chain(), |token| token["cap"] = json!([name]));
        assert!(read.is_err(), "{name:?}");
    }
}

/// Whether the tokens of an envelope can be read, if it carries `count` copies of `token`.
fn is_read_from_an_envelope(token: &Token, count: usize) -> bool {
    let from = Handle::new(&did(2), &did(2), "", "");
    let envelope = Envelope::new(from, Handle::default(), path("/a"), Vec::new(), EXPIRY);
    let signed = envelope.sign(&key(2), &[]).unwrap();

    // The list is put in by hand, because signing would refuse one that is too long.
    let list = format!(r#"{{"tok":[{}]}}"#, vec![token.to_json(); count].join(","));
    let mut json: Value = serde_json::from_str(&signed).unwrap();
    json["cap"] = BASE64_STANDARD.encode(list).into();

    let read = Envelope::from_json(json.to_string().as_bytes());
    read.and_then(|envelope| envelope.tokens()).is_ok()
}

#[test]
fn a_list_of_tokens_has_at_most_16384_bytes() {
    let token = issue(1, grant(Action::Delegate, 2, "/a"), None);
    // Every token is followed by a comma, except the last.
    let room = 16_384 - r#"{"tok":[]}"#.len() + 1;
    let most = room / (token.to_json().len() + 1);

    assert!(is_read_from_an_envelope(&token, most));
    assert!(!is_read_from_an_envelope(&token, most + 1));
    assert!(Token::list_to_json(&vec![token.clone(); most]).is_ok());
    assert!(Token::list_to_json(&vec![token; most + 1]).is_err());
}

#[test]
fn the_test_vector_verifies_and_is_reproduced() {
    let fields = concat!(
        r#"{"act":"delegate","#,
        r#""iss":{"uri":"did:key:z6Mkon3Necd6NkkyfoGoHxid2znGc59LU3K7mubaRcFbLfLX"},"#,
        r#""sub":{"uri":"did:key:z6Mko9hTggMwjSTEaJaPUfE6tqcy2xvU6BnNq3e3o8qVBiyH"},"#,
        r#""aud":{},"cap":["/a"],"nonce":"AAAAAAAAAAAAAAAA","exp":4102444800000000000"#,
    );
    let signature =
        "ccJ7PymAI3IJH5ynMwINS6/Tv4j2uPbn+ypsoOgzQVxV+OppoFHYkgu6PcudktyvWEPk2sjRkhbFc9Eok/qZBg==";
    let vector = format!(r#"{{"dms":{fields},"sig":"{signature}"}}}}"#);
    assert_eq!(verify(&Token::from_json(&vector).unwrap(), NOW), Ok(()));

    let same_grant = Grant {
        expires_at: 4_102_444_800 * SECOND,
        ..grant(Action::Delegate, 2, "/a")
    };
    let with_random_nonce = issue(1, same_grant, None);
    let with_same_nonce = edited(&with_random_nonce, |token| {
        token["nonce"] = "AAAAAAAAAAAAAAAA".into();
    });
    let ours = with_same_nonce.unwrap().signed_by(&key(1)).unwrap();

    let signed_text = format!("dms:token:{fields}}}");
    assert_eq!(ours.signed_bytes(), signed_text.as_bytes());
    assert_eq!(ours.to_json(), vector);
}

#[test]
fn signed_bytes_are_escaped_as_go_does_and_layout_does_not_matter() {
    let token = issue(3, grant(Action::Invoke, 2, "/é<>&\u{2028}\u{2029}"), None);
    let signed_text = str::from_utf8(token.signed_bytes()).unwrap();
    assert!(signed_text.contains(r#"["/é\u003c\u003e\u0026\u2028\u2029"]"#));

    let mut json: Value = serde_json::from_str(&token.to_json()).unwrap();
    json["dms"]["unknown"] = 1.into();
    json.sort_all_objects();
    let rearranged = format!("{json:#}").replace('\n', "\r\n");

    assert_eq!(verify(&Token::from_json(&rearranged).unwrap(), NOW), Ok(()));
}

#[test]
fn expiry_keeps_every_digit_and_null_signs_differently_from_empty() {
    let grant_of_nothing = Grant::new(Action::Invoke, &did(2), &[], u64::MAX - 1);
    let token = issue(1, grant_of_nothing, None);
    let read_back = edited(&token, |_| {}).unwrap();
    assert_eq!(read_back.expires_at(), u64::MAX - 1);

    let with_null = edited(&token, |token| token["cap"] = Value::Null).unwrap();
    assert_eq!(verify(&with_null, NOW), broken(Rule::Signature, 0));

    let signed_with_null = with_null.signed_by(&key(1)).unwrap();
    let read_back = edited(&signed_with_null, |_| {}).unwrap();
    assert_eq!(verify(&read_back, NOW), Ok(()));
}

#[test]
fn tokens_in_other_wrappers_are_not_read_and_a_list_leaves_them_out() {
    let json = sound_chain().to_json();
    assert!(Token::from_json(&json.replace("dms", "domain")).is_err());
    assert!(Token::from_json(r#"{"ucan":{}}"#).is_err());

    let mixed = format!(r#"{{"tok":[{{"ucan":{{}}}},{json}]}}"#);
    assert_eq!(Token::list_from_json(mixed.as_bytes()).unwrap().len(), 1);
}

#[test]
fn oversized_chains_are_not_read() {
    let read_chain_of = |tokens: usize| {
        let open =
            r#"{"dms":{"act":"delegate","iss":{"uri":"did:a"},"sub":{"uri":"did:a"},"chain":"#;
        let text = format!("{}null{}", open.repeat(tokens), "}}".repeat(tokens));
        Token::from_json(&text)
    };
    assert!(read_chain_of(32).is_ok());
    let too_many = read_chain_of(33).unwrap_err();
    assert!(too_many.to_string().contains("limit of 32"));
    assert!(read_chain_of(3000).is_err());

    let many_paths = json!(vec!["/a"; 4000]);
    let too_long = edited(&sound_chain(), |token| token["cap"] = many_paths).unwrap_err();
    assert!(too_long.to_string().contains("16384 bytes"));
}

#[test]
fn keys_of_both_kinds_survive_export() {
    for (kind, did_prefix) in [
        (KeyKind::Ed25519, "did:key:z6Mk"),
        (KeyKind::Secp256k1, "did:key:zQ3s"),
    ] {
        let original = PrivateKey::generate(kind);
        let did = original.did();
        assert!(did.as_str().starts_with(did_prefix));

        let imported: PrivateKey = original.export().parse().unwrap();
        assert!(did.verifies(b"m", &imported.sign(b"m")));

        let handle = Handle::new(did, did, "", "");
        assert_eq!(handle.key().as_ref(), Some(did));
    }
}
