//! The relay on the hosts that people have: several addresses, a host name, a proxy in front, a
//! clock that was wrong, and old clients.

mod addresses;
mod classic_stun;
mod clock;
mod new_realm;
mod own_host;
mod proxied;
