//! The clock that all time-dependent logic takes, and the points in time that it gives.

mod clock;
mod unix_time;

pub use clock::Clock;
pub use unix_time::UnixTime;
