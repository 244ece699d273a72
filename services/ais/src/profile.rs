//! The bounds on what an actor declares. All but the spec's files is held in every signaling replica's memory.

use actrix_identity::Refusal;
use actrix_proto::{Message, actr::ServiceSpec, mesh::Profile};

const MAX_PROFILE_BYTES: usize = 64 * 1024;
const MAX_NAME_BYTES: usize = 256;
const MAX_DESCRIPTION_BYTES: usize = 4096;
const MAX_TAGS: usize = 64;
const MAX_ADDRESS_BYTES: usize = 512;

fn bounded(field: &str, size: usize, limit: usize) -> Result<(), Refusal> {
    if size <= limit {
        Ok(())
    } else {
        Err(Refusal::invalid(
            field,
            format_args!("{size} is over the limit of {limit}"),
        ))
    }
}

/// Checks the profile, and takes the spec's files out of it in their stored form.
pub(crate) fn check_and_split(profile: &mut Profile) -> Result<Vec<u8>, Refusal> {
    if let Some(address) = &profile.ws_address {
        bounded("ws_address bytes", address.len(), MAX_ADDRESS_BYTES)?;
        if !address.starts_with("ws://") && !address.starts_with("wss://") {
            return Err(Refusal::invalid(
                "ws_address",
                "it must start with ws:// or wss://",
            ));
        }
    }
    let files = profile
        .spec
        .as_mut()
        .map(check_and_split_spec)
        .transpose()?;
    bounded(
        "acl and service_spec bytes, without the spec's files",
        profile.encoded_len(),
        MAX_PROFILE_BYTES,
    )?;
    Ok(files.unwrap_or_default())
}

fn check_and_split_spec(spec: &mut ServiceSpec) -> Result<Vec<u8>, Refusal> {
    bounded("service_spec.name bytes", spec.name.len(), MAX_NAME_BYTES)?;
    bounded(
        "service_spec.fingerprint bytes",
        spec.fingerprint.len(),
        MAX_NAME_BYTES,
    )?;
    bounded(
        "service_spec.description bytes",
        spec.description().len(),
        MAX_DESCRIPTION_BYTES,
    )?;
    bounded("service_spec.tags", spec.tags.len(), MAX_TAGS)?;
    spec.tags
        .iter()
        .try_for_each(|tag| bounded("service_spec.tags bytes", tag.len(), MAX_NAME_BYTES))?;
    Ok(ServiceSpec {
        protobufs: std::mem::take(&mut spec.protobufs),
        ..ServiceSpec::default()
    }
    .encode_to_vec())
}
