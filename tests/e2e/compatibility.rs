//! Our descriptors against those of the published `actr-protocol` crates, field by field.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
    process::Command,
};

use actrix_proto::Message;
use actrix_tests::{Cli, repository};
use prost_types::{DescriptorProto, EnumDescriptorProto, FileDescriptorSet};

/// By full name, with its leading dot.
#[derive(Default)]
struct Types {
    messages: BTreeMap<String, DescriptorProto>,
    enums: BTreeMap<String, EnumDescriptorProto>,
}

impl Types {
    fn of(set: FileDescriptorSet) -> Self {
        let mut types = Self::default();
        set.file.iter().for_each(|file| {
            types.add(
                &format!(".{}", file.package()),
                &file.message_type,
                &file.enum_type,
            )
        });
        types
    }

    fn add(&mut self, scope: &str, messages: &[DescriptorProto], enums: &[EnumDescriptorProto]) {
        self.enums.extend(
            enums
                .iter()
                .map(|held| (format!("{scope}.{}", held.name()), held.clone())),
        );
        for message in messages {
            let name = format!("{scope}.{}", message.name());
            self.add(&name, &message.nested_type, &message.enum_type);
            self.messages.insert(name, message.clone());
        }
    }

    /// One line for each field and enum value that can be reached from `name`, named by the path to it.
    fn flatten(&self, name: &str, path: &str, lines: &mut BTreeSet<String>) {
        lines.extend(
            self.enums
                .get(name)
                .iter()
                .flat_map(|held| &held.value)
                .map(|value| format!("{path}: {} = {}", value.name(), value.number())),
        );
        for (message, field) in self
            .messages
            .get(name)
            .into_iter()
            .flat_map(|message| message.field.iter().map(move |field| (message, field)))
        {
            let (path, oneof) = (
                format!("{path}.{}", field.name()),
                field
                    .oneof_index
                    .map(|index| message.oneof_decl[index as usize].name()),
            );
            lines.insert(format!(
                "{path} = {} {:?} {:?} {oneof:?} {:?}",
                field.number(),
                field.label(),
                field.r#type(),
                field.default_value
            ));
            self.flatten(field.type_name(), &path, lines);
        }
    }
}

fn published(peer: &str) -> Types {
    let manifest = repository().join("tests/sdk").join(peer).join("Cargo.toml");
    let tree = Cli::output(
        Command::new("cargo")
            .args([
                "metadata",
                "--offline",
                "--format-version=1",
                "--filter-platform=host-tuple",
                "--manifest-path",
            ])
            .arg(manifest),
    );
    let metadata: serde_json::Value =
        serde_json::from_str(&tree.stdout).unwrap_or_else(|_| panic!("{}", tree.stderr));
    let package = metadata["packages"]
        .as_array()
        .unwrap()
        .iter()
        .find(|package| package["name"] == "actr-protocol")
        .unwrap();
    Types::of(
        protox::compile(
            ["signaling.proto"],
            [Path::new(package["manifest_path"].as_str().unwrap()).with_file_name("proto")],
        )
        .unwrap(),
    )
}

/// What only they have, and what only we have.
fn differences(theirs: (&Types, &str), our_name: &str) -> [Vec<String>; 2] {
    let (mut published, mut ours) = (BTreeSet::new(), BTreeSet::new());
    theirs.0.flatten(theirs.1, "", &mut published);
    Types::of(FileDescriptorSet::decode(actrix_proto::DESCRIPTORS).unwrap())
        .flatten(our_name, "", &mut ours);
    assert!(published.len() > 5, "{} was not found", theirs.1);
    [
        published.difference(&ours).cloned().collect(),
        ours.difference(&published).cloned().collect(),
    ]
}

#[tokio::test(flavor = "multi_thread")]
async fn the_signed_messages_are_those_of_protocol_0_4_21() {
    let theirs = published("signed");
    for name in [
        ".signaling.SignalingEnvelope",
        ".actr.RenewCredentialRequest",
        ".actr.RenewCredentialResponse",
    ] {
        assert_eq!(differences((&theirs, name), name), [[""; 0]; 2]);
    }
    let ours = Types::of(FileDescriptorSet::decode(actrix_proto::DESCRIPTORS).unwrap());
    assert_eq!(
        theirs.messages[".actr.IdentityClaims"].field,
        ours.messages[".actr.IdentityClaims"].field
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_sealed_messages_are_those_of_protocol_0_1_6() {
    let [only_theirs, only_ours] = differences(
        (&published("sealed"), ".signaling.SignalingEnvelope"),
        ".actrix.sealed.SignalingEnvelope",
    );
    // Where the later generation only added an optional field, or renamed a value, both share one message.
    let last_step = |lines: &[String]| {
        lines
            .iter()
            .map(|line| {
                line.rsplit('.')
                    .next()
                    .unwrap()
                    .split(" = ")
                    .next()
                    .unwrap()
                    .to_owned()
            })
            .collect::<Vec<_>>()
    };
    assert_eq!(
        last_step(&only_theirs),
        ["ranking_factors: BEST_COMPATIBILITY"]
    );
    assert_eq!(
        last_step(&only_ours),
        [
            "remote_fixed",
            "sdp_exchange_id",
            "ranking_factors: EXACT_MATCH_FIRST"
        ]
    );
}
