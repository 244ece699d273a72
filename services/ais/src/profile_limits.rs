//! The limits on a profile, which is what an actor declares when it registers.
//!
//! Every signaling replica holds every connected actor's profile in memory, except for the files of
//! its service spec. So those files are stored apart, and all the rest is bounded.

use actrix_identity::Refusal;
use actrix_proto::{Message, actr::ServiceSpec, mesh::Profile};

/// The limit on the whole encoded profile, without the spec's files.
const MAX_PROFILE_BYTES: usize = 64 * 1024;
/// The limit on a spec's name, on its fingerprint, and on each of its tags.
const MAX_NAME_BYTES: usize = 256;
const MAX_DESCRIPTION_BYTES: usize = 4096;
const MAX_TAGS: usize = 64;
const MAX_ADDRESS_BYTES: usize = 512;

/// A profile that is within the limits, in the two parts in which it is stored.
#[derive(Clone)]
pub(crate) struct CheckedProfile {
    /// The encoded profile, without its spec's files.
    pub encoded: Vec<u8>,
    /// An encoded `ServiceSpec` that holds only those files.
    pub spec_files: Vec<u8>,
}

impl CheckedProfile {
    /// Checks and encodes `profile`, and leaves it without its spec's files.
    pub(crate) fn take_from(profile: &mut Profile) -> Result<Self, Refusal> {
        let spec_files = take_spec_files(profile);
        check(profile)?;
        Ok(Self {
            encoded: profile.encode_to_vec(),
            spec_files,
        })
    }
}

/// Takes the spec's files out of the profile, and returns them in the form in which they are
/// stored: an encoded `ServiceSpec` that holds nothing else.
fn take_spec_files(profile: &mut Profile) -> Vec<u8> {
    let Some(spec) = &mut profile.spec else {
        return Vec::new();
    };
    let files = ServiceSpec {
        protobufs: std::mem::take(&mut spec.protobufs),
        ..ServiceSpec::default()
    };
    files.encode_to_vec()
}

/// Checks a profile from which [`take_spec_files`] has taken the files.
fn check(profile: &Profile) -> Result<(), Refusal> {
    if let Some(address) = &profile.ws_address {
        check_address(address)?;
    }
    if let Some(spec) = &profile.spec {
        check_spec(spec)?;
    }
    check_size(
        "acl and service_spec bytes, without the spec's files",
        profile.encoded_len(),
        MAX_PROFILE_BYTES,
    )
}

/// Checks the address at which an actor accepts WebSocket connections from other actors.
fn check_address(address: &str) -> Result<(), Refusal> {
    check_size("ws_address bytes", address.len(), MAX_ADDRESS_BYTES)?;

    if !address.starts_with("ws://") && !address.starts_with("wss://") {
        return Err(Refusal::invalid(
            "ws_address",
            "it must start with ws:// or wss://",
        ));
    }
    Ok(())
}

/// Checks the size of each field of a service spec.
fn check_spec(spec: &ServiceSpec) -> Result<(), Refusal> {
    check_size("service_spec.name bytes", spec.name.len(), MAX_NAME_BYTES)?;
    check_size(
        "service_spec.fingerprint bytes",
        spec.fingerprint.len(),
        MAX_NAME_BYTES,
    )?;
    check_size(
        "service_spec.description bytes",
        spec.description().len(),
        MAX_DESCRIPTION_BYTES,
    )?;

    check_size("service_spec.tags", spec.tags.len(), MAX_TAGS)?;
    for tag in &spec.tags {
        check_size("service_spec.tags bytes", tag.len(), MAX_NAME_BYTES)?;
    }
    Ok(())
}

/// Refuses a `size` that is over `limit`, and names `field` as the cause.
fn check_size(field: &str, size: usize, limit: usize) -> Result<(), Refusal> {
    if size > limit {
        return Err(Refusal::invalid(
            field,
            format_args!("{size} is over the limit of {limit}"),
        ));
    }
    Ok(())
}
