//! Compiles the `.proto` files with protox, so that the build needs no `protoc`.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;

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

fn main() -> Result<(), Box<dyn Error>> {
    for directory in ["actr", "actrix", "ks", "supervisor"] {
        println!("cargo::rerun-if-changed={directory}");
    }
    let descriptors = protox::compile(FILES, ["."])?;
    fs::write(
        PathBuf::from(env::var("OUT_DIR")?).join("descriptors.bin"),
        descriptors.encode_to_vec(),
    )?;
    tonic_prost_build::configure()
        .build_transport(false)
        // Slices of the received frame, not copies.
        .bytes(".actrix.frame")
        .include_file("packages.rs")
        .compile_fds(descriptors)?;
    Ok(())
}
