//! Tests that `status`, `check`, the logs and the metrics tell the truth about faults.

mod answers;
mod certificates;
mod clocks;
mod hops;
mod splits;
mod stores;
