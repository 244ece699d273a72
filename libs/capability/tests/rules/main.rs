//! Each rule and each known trap of the capability model, through the public interface.
#![cfg(test)]

mod anchors;
mod chains;
mod envelopes;
mod formats;
mod parties;
mod properties;
