//! Decides when a worker lets packets gather.
//!
//! Waking a thread for one packet costs more than relaying it. A busy worker therefore pauses for
//! one batch window after each iteration of its event loop, and a quiet one never pauses.

use std::time::Duration;

/// The packet rate is measured over periods of this many batch windows.
const WINDOWS_PER_PERIOD: u32 = 20;
/// A worker is busy when a period has more packets than this. With fewer, which is little more than
/// one in each window, the pause's own wake-up costs as much as the pause saves.
const BUSY_PACKETS_PER_PERIOD: u32 = 24;

/// Measures one worker's packet rate, and tells it when to pause.
pub(super) struct Pacer {
    /// How long one pause lasts.
    batch_window: Duration,
    /// The reading of the monotonic clock at which the current period began.
    period_start: Duration,
    packets_in_period: u32,
    /// Whether the worker was busy in the last period that has ended.
    is_busy: bool,
}

impl Pacer {
    pub(super) fn new(batch_window: Duration) -> Self {
        Self {
            batch_window,
            period_start: Duration::ZERO,
            packets_in_period: 0,
            is_busy: false,
        }
    }

    /// Counts the packets of an iteration that ended when the monotonic clock read `now`, and says
    /// how long to pause after it.
    pub(super) fn pause_after(&mut self, packets: u64, now: Duration) -> Option<Duration> {
        self.packets_in_period = self.packets_in_period.saturating_add(packets as u32);

        let period = self.batch_window * WINDOWS_PER_PERIOD;
        let elapsed = now - self.period_start;
        if elapsed >= period {
            // This compares two rates, with both sides multiplied out to avoid a division.
            self.is_busy = period * self.packets_in_period > elapsed * BUSY_PACKETS_PER_PERIOD;
            self.period_start = now;
            self.packets_in_period = 0;
        }

        if self.is_busy && packets > 0 {
            Some(self.batch_window)
        } else {
            None
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of a thousand iterations end in a pause, if each has one packet and they are `gap`
    /// apart.
    fn count_pauses(batch_window: Duration, gap: Duration) -> usize {
        let mut pacer = Pacer::new(batch_window);
        let mut pauses = 0;
        for iteration in 1..=1000 {
            if pacer.pause_after(1, gap * iteration).is_some() {
                pauses += 1;
            }
        }
        pauses
    }

    #[test]
    fn only_a_worker_with_more_than_one_packet_to_a_window_pauses() {
        let window = Duration::from_micros(500);

        assert_eq!(count_pauses(window, Duration::from_micros(100)), 901);
        assert_eq!(count_pauses(window, Duration::from_micros(400)), 976);
        assert_eq!(count_pauses(window, Duration::from_micros(450)), 0);
        assert_eq!(count_pauses(Duration::ZERO, Duration::from_micros(100)), 0);
    }
}
