//! The life of a process that runs services, which `serve` and `dev` share: it binds every port,
//! starts, becomes ready, waits for a signal, and drains.

mod file_health;
mod health;
mod ports;
mod process;
mod service_config;
mod services;
mod signals;
mod start;
mod systemd;

pub(crate) use self::{
    ports::bind_exactly,
    process::{Process, raise_descriptor_limit},
    services::Services,
    signals::Shutdown,
    systemd::notify_ready,
};
