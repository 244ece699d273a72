//! Tests of the key cache against a fake ks that runs in the same process.

mod fake_ks;
mod fetching;
mod verifying;
