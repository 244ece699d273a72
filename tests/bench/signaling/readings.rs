//! The figures of one run of the signaling benchmark, kept so that runs can be compared.

/// What a figure measures, and in which unit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Quantity {
    CpuMicros,
    TimesFloor,
    PerSecond,
    PeakP99Millis,
    HalfLoadP99Millis,
    ResidentBytes,
    RecoverySeconds,
}

impl Quantity {
    /// Every quantity, in the order in which a comparison lists them.
    pub(super) const ALL: [Self; 7] = [
        Self::CpuMicros,
        Self::TimesFloor,
        Self::PerSecond,
        Self::PeakP99Millis,
        Self::HalfLoadP99Millis,
        Self::ResidentBytes,
        Self::RecoverySeconds,
    ];

    /// The title of its part of a comparison.
    pub(super) fn heading(self) -> &'static str {
        match self {
            Self::CpuMicros => "CPU time, µs",
            Self::TimesFloor => "CPU time, x floor",
            Self::PerSecond => "peak rate, /s (more is better)",
            Self::PeakP99Millis => "p99 at the peak, ms",
            Self::HalfLoadP99Millis => "p99 at half load, ms",
            Self::ResidentBytes => "resident memory, bytes",
            Self::RecoverySeconds => "recovery, s",
        }
    }

    /// How many digits after the point are worth printing.
    pub(super) fn decimals(self) -> usize {
        match self {
            Self::PerSecond | Self::ResidentBytes => 0,
            Self::CpuMicros | Self::RecoverySeconds => 1,
            Self::TimesFloor | Self::PeakP99Millis | Self::HalfLoadP99Millis => 2,
        }
    }
}

/// One figure.
struct Reading {
    quantity: Quantity,
    /// What was measured, such as `10,000 idle: ping`.
    subject: String,
    value: f64,
}

/// All the figures of one run, in the order in which they were measured.
#[derive(Default)]
pub(super) struct Readings {
    readings: Vec<Reading>,
}

impl Readings {
    /// Keeps a figure. Its `value` is in the unit that `quantity` names.
    pub(super) fn record(&mut self, quantity: Quantity, subject: &str, value: f64) {
        self.readings.push(Reading {
            quantity,
            subject: subject.to_owned(),
            value,
        });
    }

    /// Everything of which this quantity was measured.
    pub(super) fn subjects(&self, quantity: Quantity) -> Vec<&str> {
        self.readings
            .iter()
            .filter(|reading| reading.quantity == quantity)
            .map(|reading| reading.subject.as_str())
            .collect()
    }

    /// One figure, which must have been recorded.
    pub(super) fn value(&self, quantity: Quantity, subject: &str) -> f64 {
        let is_wanted =
            |reading: &&Reading| reading.quantity == quantity && reading.subject == subject;
        self.readings.iter().find(is_wanted).unwrap().value
    }
}
