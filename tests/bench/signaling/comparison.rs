//! Compares this build with a baseline, which is another `actrix-mesh` binary.
//!
//! The two alternate within one run, so that a slow spell of the machine favours neither. The same
//! client code, this build's, puts the load on both.

use std::{
    env,
    num::NonZeroUsize,
    path::{Path, PathBuf},
};

use super::{
    readings::{Quantity, Readings},
    report::SUBJECT_WIDTH,
    scenario,
};

/// The environment variable that holds the baseline's path.
const BASELINE_VARIABLE: &str = "BENCH_BASELINE";

/// The environment variable that says how often each binary is measured.
const ROUNDS_VARIABLE: &str = "BENCH_ROUNDS";
const DEFAULT_ROUNDS: usize = 3;

/// The width of a column that holds a median and the range around it.
const SPREAD_WIDTH: usize = 28;

/// A comparison that the environment has asked for.
pub(super) struct Comparison {
    baseline: PathBuf,
    /// How often each binary is measured. It is at least 1.
    rounds: usize,
}

impl Comparison {
    /// Reads the request, if there is one. A mistake in it panics here, before any long run.
    pub(super) fn from_environment() -> Option<Self> {
        let baseline = env::var_os(BASELINE_VARIABLE)?;
        if baseline.is_empty() {
            return None;
        }

        // A bare file name would otherwise be looked for on the search path.
        let baseline = std::path::absolute(baseline).unwrap();
        assert!(
            baseline.is_file(),
            "{BASELINE_VARIABLE} must name an actrix-mesh binary, but {} is not a file",
            baseline.display()
        );

        Some(Self {
            baseline,
            rounds: rounds_from_environment(),
        })
    }

    /// Measures both binaries in each round, and then prints their medians side by side.
    pub(super) async fn run(&self, this_build: &Path) {
        let rounds = self.rounds;
        let mut baseline_runs = Vec::new();
        let mut own_runs = Vec::new();

        for round in 1..=rounds {
            let path = self.baseline.display();
            println!("\n### round {round} of {rounds}: the baseline, {path}");
            baseline_runs.push(scenario::run(&self.baseline).await);

            println!("\n### round {round} of {rounds}: this build");
            own_runs.push(scenario::run(this_build).await);
        }

        println!("\n### medians of {rounds}, with their ranges; ratio = this build / baseline");
        for quantity in Quantity::ALL {
            print_table(quantity, &baseline_runs, &own_runs);
        }
    }
}

fn rounds_from_environment() -> usize {
    let Ok(text) = env::var(ROUNDS_VARIABLE) else {
        return DEFAULT_ROUNDS;
    };
    match text.parse::<NonZeroUsize>() {
        Ok(rounds) => rounds.get(),
        Err(_) => panic!("{ROUNDS_VARIABLE} must be a whole number above 0, not {text:?}"),
    }
}

/// Prints a heading, and a line for everything of which `quantity` was measured.
fn print_table(quantity: Quantity, baseline_runs: &[Readings], own_runs: &[Readings]) {
    println!();
    print_line(quantity.heading(), "baseline", "this build", "ratio");

    for subject in own_runs[0].subjects(quantity) {
        let baseline = Spread::of(baseline_runs, quantity, subject);
        let own = Spread::of(own_runs, quantity, subject);
        print_line(
            subject,
            &baseline.to_text(quantity.decimals()),
            &own.to_text(quantity.decimals()),
            &format!("{:.2}", own.median / baseline.median),
        );
    }
}

fn print_line(subject: &str, baseline: &str, own: &str, ratio: &str) {
    println!("{subject:SUBJECT_WIDTH$} {baseline:SPREAD_WIDTH$} {own:SPREAD_WIDTH$} {ratio}");
}

/// How one figure varied over the runs of one binary.
struct Spread {
    median: f64,
    lowest: f64,
    highest: f64,
}

impl Spread {
    /// Takes one figure from each of the runs, of which there must be at least one.
    fn of(runs: &[Readings], quantity: Quantity, subject: &str) -> Self {
        let mut values = Vec::new();
        for run in runs {
            values.push(run.value(quantity, subject));
        }
        values.sort_by(f64::total_cmp);

        // These two are the same value unless the number of runs is even.
        let lower_middle = values[(values.len() - 1) / 2];
        let upper_middle = values[values.len() / 2];
        Self {
            median: lower_middle.midpoint(upper_middle),
            lowest: values[0],
            highest: values[values.len() - 1],
        }
    }

    /// The median and then the range, such as `27.1 (26.4-29.0)`.
    fn to_text(&self, decimals: usize) -> String {
        let Self {
            median,
            lowest,
            highest,
        } = self;
        format!("{median:.decimals$} ({lowest:.decimals$}-{highest:.decimals$})")
    }
}
