//! The names of the files in `secrets.dir`.

use actrix_cache::cache_secret;
use actrix_identity::FIRST_REALM_SECRET;
use actrix_rpc::{Party, hops};
use anyhow::{Result, ensure};

/// The name that stands for the keys of all hops.
const ALL_HOPS: &str = "hops";

/// The name of every secret that a mesh needs.
pub(super) fn all() -> Vec<String> {
    let cache_secrets = [Party::Ais, Party::Signaling, Party::Turn].map(cache_secret);
    let others = [
        actrix_ks::AT_REST_SECRET,
        actrix_identity::turn::SECRET,
        actrix_console::SECRET,
        FIRST_REALM_SECRET,
    ];

    let mut names = hop_keys();
    names.extend(cache_secrets);
    names.extend(others.map(String::from));
    names
}

fn hop_keys() -> Vec<String> {
    hops().into_iter().map(|hop| hop.secret_name()).collect()
}

/// The files that `secrets rotate NAME` and `secrets retire NAME` change.
pub(super) fn files_to_change(name: &str) -> Result<Vec<String>> {
    if name == ALL_HOPS {
        return Ok(hop_keys());
    }
    ensure!(
        name != FIRST_REALM_SECRET,
        "a realm's secret is changed with `actrix-mesh realm rotate-secret`"
    );

    let known = all();
    ensure!(
        known.iter().any(|known| known == name),
        "there is no secret {name:?}; choose {ALL_HOPS}, or one of: {}",
        known.join(", ")
    );
    Ok(vec![name.to_owned()])
}
