//! A TURN client that tests steer request by request, and coturn as a server to compare with.

mod client;
mod coturn;
mod framing;
mod transport;

pub use client::{Allocation, Attribute, Client, LongTermCredential};
pub use coturn::coturn;
pub use framing::{CHANNEL, channel_data};
pub use transport::{ByteStream, connect_from};
