//! Prints the lines of one run of the signaling benchmark, and records the figures in them.

use std::time::Duration;

use super::readings::{Quantity, Readings};
use crate::load::{Figures, as_micros, as_millis};

/// The width of the column that names what was measured.
pub(super) const SUBJECT_WIDTH: usize = 34;

/// The output of a run that is under way.
pub(super) struct Report {
    /// The CPU time of one bare echo, of which every other CPU time is given as a multiple.
    floor_cpu_time: Duration,
    readings: Readings,
}

impl Report {
    /// Begins with the line of the floor, whose messages had `message_bytes` bytes each.
    pub(super) fn begin(floor: &Figures, message_bytes: usize) -> Self {
        let subject = format!("floor: echo of {message_bytes} bytes");
        println!("{subject:SUBJECT_WIDTH$} {floor}");

        let mut report = Self {
            floor_cpu_time: floor.cpu_time,
            readings: Readings::default(),
        };
        report.record_peak(&subject, floor);
        report
    }

    /// Adds an operation's figures at its peak rate and, if it was measured, at half of that rate.
    pub(super) fn operation(&mut self, subject: &str, peak: &Figures, half_load: Option<&Figures>) {
        let times_floor = peak.cpu_time.div_duration_f64(self.floor_cpu_time);
        print!("{subject:SUBJECT_WIDTH$} {peak}  {times_floor:5.2} x floor");
        self.record_peak(subject, peak);
        self.record(Quantity::TimesFloor, subject, times_floor);

        if let Some(figures) = half_load {
            print!("  p99 at half load {:.2?}", figures.p99);
            self.record(Quantity::HalfLoadP99Millis, subject, as_millis(figures.p99));
        }
        println!();
    }

    /// Adds how much the server's resident memory grows with each idle actor.
    pub(super) fn memory_per_idle_actor(&mut self, bytes: u64) {
        println!("resident memory per idle actor: {bytes} bytes");
        self.record(Quantity::ResidentBytes, "per idle actor", bytes as f64);
    }

    /// Adds how long it took from killing the server until all actors had reconnected.
    pub(super) fn recovery(&mut self, time: Duration) {
        println!("10,000 actors are back {time:.1?} after kill -9");
        let subject = "10,000 actors after kill -9";
        self.record(Quantity::RecoverySeconds, subject, time.as_secs_f64());
    }

    /// Ends the report, and gives every figure that it printed.
    pub(super) fn finish(self) -> Readings {
        self.readings
    }

    fn record_peak(&mut self, subject: &str, peak: &Figures) {
        self.record(Quantity::CpuMicros, subject, as_micros(peak.cpu_time));
        self.record(Quantity::PerSecond, subject, peak.per_second);
        self.record(Quantity::PeakP99Millis, subject, as_millis(peak.p99));
    }

    fn record(&mut self, quantity: Quantity, subject: &str, value: f64) {
        self.readings.record(quantity, subject, value);
    }
}
