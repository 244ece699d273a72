//! Tests that spans reach the collectors that people have, and that a failure to do so is told.

mod delivery;
mod failures;
mod variables;

/// The key that a hosted collector demands. Nothing that the mesh prints may hold `hunter2`.
const API_KEY: &str = "Bearer hunter2==";

/// The labels of the spans that signaling, ais and ks make for a first registration.
const FIRST_REGISTRATION: [&str; 6] = [
    "signaling: register",
    "signaling: Issuer/RegisterSealed",
    "ais: Issuer/RegisterSealed",
    "ais: fetch key",
    "ais: Keys/GetSigning",
    "ks: Keys/GetSigning",
];
