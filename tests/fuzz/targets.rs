//! Every parser of our own that meets outside bytes. None may panic, and what one accepts must survive a round trip.

// Private to their services, so their sources are compiled in here.
#[allow(dead_code)]
#[path = "../../services/signaling/src/query.rs"]
mod query;
#[allow(dead_code)]
#[path = "../../services/turn/src/machine/request.rs"]
mod request;
#[allow(dead_code)]
#[path = "../../services/turn/src/machine/wire.rs"]
mod wire;

use std::sync::LazyLock;

use actrix_capability::{
    Action, Context, Did, Envelope, Grant, Handle, KeyKind, PrivateKey, Token, admission,
};
use actrix_identity::{Acl, ActorId, ActorType, Credential, Key, KeyId, Psk, RealmId, turn};
use actrix_proto::{Message, actr, frame, sealed};

pub struct Target {
    pub name: &'static str,
    pub run: fn(&[u8]),
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub static TARGETS: [Target; 6] = [
    Target {
        name: "tokens",
        run: tokens,
        seeds: || CREDENTIALS.iter().map(Credential::encode).collect(),
    },
    Target {
        name: "base122",
        run: base122,
        seeds: || {
            vec![
                turn::sealed_username(RealmId(1), KeyId(1), b"\0\n\"&\\token").into(),
                b"9:1@1/a:b:1".into(),
            ]
        },
    },
    Target {
        name: "ids",
        run: ids,
        seeds: || {
            IDS.iter()
                .flat_map(|id| [id.to_string().into(), id.encode()])
                .collect()
        },
    },
    Target {
        name: "generations",
        run: generations,
        seeds: generation_seeds,
    },
    Target {
        name: "stun",
        run: stun,
        seeds: stun_seeds,
    },
    Target {
        name: "capabilities",
        run: capabilities,
        seeds: capability_seeds,
    },
];

static KEY: LazyLock<Key> = LazyLock::new(|| Key::generate(KeyId(1)));
static IDS: LazyLock<[ActorId; 2]> =
    LazyLock::new(|| ["1a@7:acme+echo", "1a@7/müller:echo:1.0"].map(|id| id.parse().unwrap()));
static CREDENTIALS: LazyLock<[Credential; 2]> = LazyLock::new(|| {
    [
        KEY.seal(&IDS[0], &Psk::random(), 9).unwrap(),
        KEY.sign(&IDS[1], 9).unwrap(),
    ]
});

fn tokens(bytes: &[u8]) {
    let Some(credential) = Credential::decode(bytes) else {
        return;
    };
    assert_eq!(
        Credential::decode(&credential.encode()).as_ref(),
        Some(&credential)
    );
    if let Some(claims) = KEY.verify(&credential) {
        assert!(
            IDS.contains(&claims.actor),
            "a credential that was never issued verifies"
        );
    }
}

fn base122(bytes: &[u8]) {
    turn::Username::parse(&String::from_utf8_lossy(bytes));
    // A realm with a high bit set, so that the name cannot also read as a signed one.
    let (realm, token) = (RealmId(u32::MAX), &bytes[..bytes.len().min(400)]);
    let credential = Credential::Sealed {
        key: KeyId(1),
        token: token.into(),
    };
    assert_eq!(
        turn::Username::parse(&turn::sealed_username(realm, KeyId(1), token)),
        Some(turn::Username::Sealed { realm, credential })
    );
}

fn ids(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    for id in [text.parse(), ActorId::decode(bytes)].into_iter().flatten() {
        assert_eq!(
            [id.to_string().parse(), ActorId::decode(&id.encode())],
            [Ok(id.clone()), Ok(id)]
        );
    }
    if let Ok(parsed) = text.parse::<ActorType>() {
        assert_eq!(
            (
                parsed.as_str(),
                ActorType::new(parsed.manufacturer(), parsed.name(), parsed.version())
            ),
            (&*text, Ok(parsed.clone()))
        );
    }
}

fn generations(bytes: &[u8]) {
    _ = (
        frame::Envelope::decode(bytes),
        query::Query::parse(&String::from_utf8_lossy(bytes)).is_ok(),
    );
    let sniffed_signed = frame::OfType::decode(bytes).is_ok_and(|of| of.r#type.version.is_some());
    if let Ok(request) = actr::RegisterRequest::decode(bytes) {
        assert!(
            sniffed_signed || ActorType::try_from(&request.actr_type).is_err(),
            "a usable signed request is taken for sealed"
        );
        request.acl.map(|acl| Acl::from_signed(&acl, RealmId(1)));
    }
    for acl in [
        sealed::RegisterRequest::decode(bytes).map(|request| request.acl),
        sealed::RenumberedRegisterRequest::decode(bytes).map(|request| request.acl),
    ] {
        acl.ok()
            .flatten()
            .map(|acl| Acl::from_sealed(&acl, RealmId(1)));
    }
}

fn generation_seeds() -> Vec<Vec<u8>> {
    let signed = actr::RegisterRequest {
        actr_type: (&IDS[1].actor_type).into(),
        acl: Some(actr::Acl {
            rules: vec![Default::default()],
        }),
        ..Default::default()
    };
    let sealed = sealed::RegisterRequest {
        actr_type: (&IDS[0].actor_type).into(),
        service_spec: Some(Default::default()),
        ..Default::default()
    };
    let hello = frame::envelope::Flow::Hello(frame::Hello {
        register: Some(sealed.encode_to_vec().into()),
    });
    let queries = [
        "actor_id=1%407%3Aa%2Bb&token=AA%3D%3D&token_key_id=1&latitude=1&longitude=2",
        "actor_id=1@7/a:b:1&key_id=1&claims=&signature=&dependencies=broken",
    ];
    let envelope = frame::Envelope {
        flow: Some(hello),
        ..Default::default()
    };
    [
        signed.encode_to_vec(),
        sealed.encode_to_vec(),
        envelope.encode_to_vec(),
    ]
    .into_iter()
    .chain(queries.map(Vec::from))
    .collect()
}

fn stun(bytes: &[u8]) {
    let handle = |frame: &[u8]| match wire::Packet::parse(frame) {
        Some(wire::Packet::Send { peer, payload }) => {
            let header = wire::data_header(&mut [0; 48], peer, payload.len()).to_vec();
            assert_eq!(
                wire::xor_address(
                    &header[24..header.len() - 4],
                    header[4..20].try_into().unwrap()
                ),
                Some(peer)
            );
        }
        Some(wire::Packet::Request) => {
            let Some(mut request) = request::Request::decode(frame) else {
                return;
            };
            _ = (request.is_signed_with(b"key"), request.peers());
            let response = request
                .error(request::UNKNOWN_ATTRIBUTE)
                .finish(Some(b"key"));
            assert_eq!(wire::split_frames(&response, |_| ()), Ok(&[][..]));
        }
        _ => {}
    };
    handle(bytes);
    _ = wire::split_frames(bytes, handle);
}

fn stun_seeds() -> Vec<Vec<u8>> {
    let attributes = "001200080001a147e112a643 0013000178000000 00080014 2b91f599fd9e90c38c7489f92af9ba53f06be7d7";
    let frames = ["0016", "0008"]
        .map(|kind| format!("{kind}002c2112a442b7e7a701bc34d686fa87dfae{attributes}"));
    frames
        .iter()
        .map(String::as_str)
        .chain(["4000000568656c6c6f000000"])
        .map(|frame| hex::decode(frame.replace(' ', "")).unwrap())
        .collect()
}

fn key(seed: u8) -> PrivateKey {
    PrivateKey::from_bytes(
        if seed == 2 {
            KeyKind::Secp256k1
        } else {
            KeyKind::Ed25519
        },
        &[seed; 32],
    )
    .unwrap()
}

fn capabilities(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    _ = (
        Context::from_json(&text, 0),
        text.parse::<Did>(),
        admission::read_proof(&text),
    );
    let carried = Envelope::from_json(bytes)
        .and_then(|envelope| envelope.tokens().inspect(|_| _ = envelope.verify(0)));
    for token in [Token::list_from_json(bytes), carried]
        .into_iter()
        .flatten()
        .flatten()
    {
        assert_eq!(
            Token::from_json(&token.to_json()).unwrap().signed_bytes(),
            token.signed_bytes()
        );
        if token.verify(0, |_| false).is_ok() {
            assert!(
                token.expires_at() == 99 && token.capabilities()[0].as_str() == "/a<",
                "a token that was never issued verifies"
            );
        }
    }
}

fn capability_seeds() -> Vec<Vec<u8>> {
    let grant = |to| {
        Grant::new(
            Action::Delegate,
            key(to).did(),
            &["/a<".parse().unwrap()],
            99,
        )
    };
    let first = Token::issue(&key(1), grant(2), None).unwrap();
    let (chain, mut context) = (
        [Token::issue(&key(2), grant(3), Some(&first)).unwrap()],
        Context::new(key(2).did().clone()),
    );
    context.add_provide(first, 0).unwrap();
    let envelope = Envelope::new(
        Handle::new(key(3).did(), key(3).did(), "h", "i"),
        Handle::default(),
        "/a".parse().unwrap(),
        vec![1],
        9,
    );
    [
        chain[0].to_json(),
        Token::list_to_json(&chain).unwrap(),
        context.to_json(),
        envelope.sign(&key(3), &chain).unwrap(),
    ]
    .map(Vec::from)
    .into()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    #[test]
    fn every_target_survives_a_short_seeded_run() {
        let mut random = StdRng::seed_from_u64(9);
        for (target, seed) in super::TARGETS
            .iter()
            .flat_map(|target| (target.seeds)().into_iter().map(move |seed| (target, seed)))
        {
            for round in 0..400 {
                let mut input = seed.clone();
                for _ in 0..round % 4 {
                    let at = random.random_range(0..input.len());
                    match random.random_range(0..4) {
                        0 => input.insert(at, random.random()),
                        1 if at > 0 => input.truncate(at),
                        _ => input[at] ^= 1 << random.random_range(0..8),
                    }
                }
                (target.run)(&input);
            }
        }
    }
}
