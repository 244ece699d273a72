//! What stays the same for the whole life of a session.

use std::{net::IpAddr, sync::Arc};

use crate::{connection::Connection, parts::Parts};

/// The service that a session belongs to, and the client that it serves.
pub(super) struct SessionContext {
    pub parts: Arc<Parts>,
    pub connection: Arc<Connection>,
    /// The client's address, as far as trusted proxies tell it. Requests are charged to it.
    pub address: IpAddr,
}
