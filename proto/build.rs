//! Compiles the `.proto` files with protox, so that the build needs no `protoc`.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;

/// The files to compile. The files that they import are compiled with them.
const FILES: &[&str] = &[
    "actr/sealed.proto",
    "actrix/frame.proto",
    "actrix/v1/admin.proto",
    "actrix/v1/gateway.proto",
    "actrix/v1/inspect.proto",
    "actrix/v1/issuer.proto",
    "actrix/v1/keys.proto",
    "actrix/v1/replicas.proto",
    "ks/v1/key_server.proto",
];

/// The directories that hold `.proto` files.
const DIRECTORIES: &[&str] = &["actr", "actrix", "ks", "supervisor"];

/// The pattern that matches every protobuf package.
const EVERY_PACKAGE: &str = ".";

/// The attribute that leaves a generated module out unless the `grpc` feature is on.
const ONLY_WITH_GRPC: &str = r#"#[cfg(feature = "grpc")]"#;

fn main() -> Result<(), Box<dyn Error>> {
    for directory in DIRECTORIES {
        println!("cargo::rerun-if-changed={directory}");
    }

    let descriptors = protox::compile(FILES, ["."])?;
    let out_dir = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out_dir.join("descriptors.bin"), descriptors.encode_to_vec())?;

    tonic_prost_build::configure()
        .build_transport(false)
        .client_mod_attribute(EVERY_PACKAGE, ONLY_WITH_GRPC)
        .server_mod_attribute(EVERY_PACKAGE, ONLY_WITH_GRPC)
        // The byte fields of these messages are slices of the received frame, not copies.
        .bytes(".actrix.frame")
        .include_file("packages.rs")
        .compile_fds(descriptors)?;
    Ok(())
}
