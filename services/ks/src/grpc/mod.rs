//! The two gRPC services of ks. Who may call each method is decided before a call gets here, by the
//! table of methods in `actrix_rpc`.

mod keys;
mod legacy;
mod reply;

pub(crate) use keys::KeysService;
pub(crate) use legacy::LegacyService;
