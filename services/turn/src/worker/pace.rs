//! When to let packets gather.
//!
//! Waking a thread for one packet costs more than forwarding it. A worker that is busy therefore pauses briefly after
//! each turn, and one that is not answers at once.

use std::time::Duration;

/// The rate is judged anew after this many windows.
const WINDOWS_PER_PERIOD: u32 = 20;
/// With fewer, little more than one to a window, the pause's own wake-up costs what it saves.
const MIN_PACKETS_PER_PERIOD: u32 = 24;

pub(super) struct Pace {
    window: Duration,
    period_began: Duration,
    packets: u32,
    busy: bool,
}

impl Pace {
    pub(super) fn new(window: Duration) -> Self {
        Self {
            window,
            period_began: Duration::ZERO,
            packets: 0,
            busy: false,
        }
    }

    /// How long to pause after a turn in which this many packets arrived.
    pub(super) fn after_turn(&mut self, packets: u64, now: Duration) -> Option<Duration> {
        self.packets = self.packets.saturating_add(packets as u32);
        let (period, elapsed) = (self.window * WINDOWS_PER_PERIOD, now - self.period_began);
        if elapsed >= period {
            self.busy = period * self.packets > elapsed * MIN_PACKETS_PER_PERIOD;
            (self.period_began, self.packets) = (now, 0);
        }
        (self.busy && packets > 0).then_some(self.window)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pauses(window: u64, gap: u64) -> usize {
        let mut pace = Pace::new(Duration::from_micros(window));
        (1..=1000)
            .filter_map(|turn| pace.after_turn(1, Duration::from_micros(turn * gap)))
            .count()
    }

    #[test]
    fn only_a_worker_with_more_than_one_packet_to_a_window_pauses() {
        assert_eq!(
            [
                pauses(500, 100),
                pauses(500, 400),
                pauses(500, 450),
                pauses(0, 100)
            ],
            [901, 976, 0, 0]
        );
    }
}
