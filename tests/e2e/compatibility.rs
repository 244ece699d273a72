//! Compares the mesh's protobuf messages with those of the published `actr-protocol` crates, field
//! by field.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
    process::Command,
};

use actrix_proto::Message;
use actrix_tests::{Cli, repository};
use prost_types::{DescriptorProto, EnumDescriptorProto, FileDescriptorSet};
use serde_json::Value;

/// The messages and enums of one protocol, by their full names, such as `.actr.Ping`.
#[derive(Default)]
struct Schema {
    messages: BTreeMap<String, DescriptorProto>,
    enums: BTreeMap<String, EnumDescriptorProto>,
}

impl Schema {
    /// The protocol that the mesh was compiled with.
    fn ours() -> Self {
        let descriptors = FileDescriptorSet::decode(actrix_proto::DESCRIPTORS).unwrap();
        Self::from_descriptors(&descriptors)
    }

    /// The published protocol of one SDK generation, which is `signed` or `sealed`.
    fn published(generation: &str) -> Self {
        let directory = published_proto_directory(generation);
        let descriptors = protox::compile(["signaling.proto"], [directory]).unwrap();
        Self::from_descriptors(&descriptors)
    }

    fn from_descriptors(descriptors: &FileDescriptorSet) -> Self {
        let mut schema = Self::default();
        for file in &descriptors.file {
            let package = format!(".{}", file.package());
            schema.add(&package, &file.message_type, &file.enum_type);
        }
        schema
    }

    /// Adds the types that a package or a message declares, and all that are nested in them.
    fn add(&mut self, scope: &str, messages: &[DescriptorProto], enums: &[EnumDescriptorProto]) {
        for enumeration in enums {
            let name = format!("{scope}.{}", enumeration.name());
            self.enums.insert(name, enumeration.clone());
        }
        for message in messages {
            let name = format!("{scope}.{}", message.name());
            self.add(&name, &message.nested_type, &message.enum_type);
            self.messages.insert(name, message.clone());
        }
    }

    /// Gives one line for each field and enum value that can be reached from a message.
    ///
    /// A line starts with the fields that lead there, and names no message. So two schemas whose
    /// messages differ only in name give the same lines.
    fn describe(&self, message_name: &str) -> BTreeSet<String> {
        let mut lines = BTreeSet::new();
        self.describe_type(message_name, "", &mut lines);
        lines
    }

    /// Adds the lines of the type that lies at `path`. A scalar type adds none.
    fn describe_type(&self, type_name: &str, path: &str, lines: &mut BTreeSet<String>) {
        if let Some(enumeration) = self.enums.get(type_name) {
            for value in &enumeration.value {
                lines.insert(format!("{path}: {} = {}", value.name(), value.number()));
            }
        }

        let Some(message) = self.messages.get(type_name) else {
            return;
        };
        for field in &message.field {
            let field_path = format!("{path}.{}", field.name());
            let oneof = field
                .oneof_index
                .map(|index| message.oneof_decl[index as usize].name());
            lines.insert(format!(
                "{field_path} = {} {:?} {:?} {oneof:?} {:?}",
                field.number(),
                field.label(),
                field.r#type(),
                field.default_value
            ));
            self.describe_type(field.type_name(), &field_path, lines);
        }
    }
}

/// Finds the `.proto` files of the `actr-protocol` crate that `tests/sdk/<generation>` depends on.
fn published_proto_directory(generation: &str) -> PathBuf {
    let peer_directory = repository().join("tests/sdk").join(generation);
    let mut cargo = Command::new("cargo");
    cargo
        .args(["metadata", "--offline", "--format-version=1"])
        .arg("--filter-platform=host-tuple")
        .arg("--manifest-path")
        .arg(peer_directory.join("Cargo.toml"));
    let output = Cli::output(&mut cargo);
    let Ok(metadata) = serde_json::from_str::<Value>(&output.stdout) else {
        panic!("{}", output.stderr);
    };

    let packages = metadata["packages"].as_array().unwrap();
    let protocol = packages
        .iter()
        .find(|package| package["name"] == "actr-protocol")
        .unwrap();
    let manifest = Path::new(protocol["manifest_path"].as_str().unwrap());
    manifest.with_file_name("proto")
}

/// The lines of [`Schema::describe`] that only one of two messages has.
#[derive(Debug, Default, PartialEq)]
struct Differences {
    only_published: Vec<String>,
    only_ours: Vec<String>,
}

/// Compares a message of a published protocol with one of the mesh's.
fn compare(published: &Schema, published_name: &str, our_name: &str) -> Differences {
    let published_lines = published.describe(published_name);
    let our_lines = Schema::ours().describe(our_name);

    // A misspelled name would have no lines on either side, and so no differences.
    assert!(published_lines.len() > 5, "{published_name} was not found");

    Differences {
        only_published: published_lines.difference(&our_lines).cloned().collect(),
        only_ours: our_lines.difference(&published_lines).cloned().collect(),
    }
}

/// Shortens each line to the name of its field or enum value: `.a.b = 1 ...` becomes `b`.
fn short_names(lines: &[String]) -> Vec<&str> {
    let mut names = Vec::new();
    for line in lines {
        let from_last_field = line.rsplit('.').next().unwrap();
        let name = from_last_field.split(" = ").next().unwrap();
        names.push(name);
    }
    names
}

#[tokio::test(flavor = "multi_thread")]
async fn the_signed_messages_are_those_of_protocol_0_4_21() {
    let published = Schema::published("signed");
    for name in [
        ".signaling.SignalingEnvelope",
        ".actr.RenewCredentialRequest",
        ".actr.RenewCredentialResponse",
    ] {
        assert_eq!(compare(&published, name, name), Differences::default());
    }

    // The claims travel as bytes inside a credential, so no field above leads to them.
    let ours = Schema::ours();
    assert_eq!(
        published.messages[".actr.IdentityClaims"].field,
        ours.messages[".actr.IdentityClaims"].field
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_sealed_messages_are_those_of_protocol_0_1_6() {
    let published = Schema::published("sealed");
    let differences = compare(
        &published,
        ".signaling.SignalingEnvelope",
        ".actrix.sealed.SignalingEnvelope",
    );

    // Where the signed generation only added an optional field or renamed a value, the mesh uses
    // one message for both generations. These differences do not change the sealed wire format.
    assert_eq!(
        short_names(&differences.only_published),
        ["ranking_factors: BEST_COMPATIBILITY"]
    );
    assert_eq!(
        short_names(&differences.only_ours),
        [
            "remote_fixed",
            "sdp_exchange_id",
            "ranking_factors: EXACT_MATCH_FIRST"
        ]
    );
}
