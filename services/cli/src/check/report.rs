//! Timing the flows of `check`, and printing how each one went.

use std::{process::ExitCode, time::Instant};

use actrix_operator::Operator;
use anyhow::Result;
use serde::Serialize;

use super::diagnosis::broken_hop;
use crate::output::{Format, milliseconds, printable, say};

/// The outcomes of the flows so far. A person sees each as it ends, and a script gets them all at
/// the end.
pub(super) struct Report<'a> {
    format: Format,
    /// The means to ask the services why a flow failed, if there are any.
    operator: Option<&'a Operator>,
    lines: Vec<Line>,
}

/// The error with which a flow says that it could not be tried after all, and why.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct NotTried(pub &'static str);

/// How one flow went.
#[derive(Serialize)]
struct Line {
    flow: String,
    #[serde(flatten)]
    outcome: Outcome,
}

/// Its JSON is the member `outcome`, which names the variant, and then the variant's fields.
#[derive(Serialize)]
#[serde(tag = "outcome", rename_all = "snake_case")]
enum Outcome {
    /// The flow worked. Scripts find `hop` and `problem` on every flow that was tried, so here
    /// they are present and null.
    Ok { millis: f64, hop: (), problem: () },
    Failed {
        millis: f64,
        /// The hop that broke, or else every hop that the flow takes.
        hop: String,
        problem: String,
    },
    /// The flow was not tried, and `problem` says why.
    Skipped { problem: &'static str },
}

/// What `check --json` prints.
#[derive(Serialize)]
struct Summary {
    /// True if no flow failed.
    ok: bool,
    flows: Vec<Line>,
}

impl<'a> Report<'a> {
    pub(super) fn new(format: Format, operator: Option<&'a Operator>) -> Self {
        Self {
            format,
            operator,
            lines: Vec::new(),
        }
    }

    /// Runs `flow`, records how it went, and gives its result if it worked.
    ///
    /// `hops` lists every hop of the flow. It is reported when no single one can be blamed.
    pub(super) async fn run<T>(
        &mut self,
        name: &str,
        hops: &str,
        flow: impl Future<Output = Result<T>>,
    ) -> Option<T> {
        let started_at = Instant::now();
        let result = flow.await;
        let millis = milliseconds(started_at.elapsed(), 1);

        let outcome = match &result {
            Ok(_) => Outcome::Ok {
                millis,
                hop: (),
                problem: (),
            },
            Err(error) => match error.downcast_ref::<NotTried>() {
                Some(NotTried(reason)) => Outcome::Skipped { problem: reason },
                None => {
                    let hop = broken_hop(error, self.operator).await.unwrap_or(hops);
                    Outcome::Failed {
                        millis,
                        hop: hop.to_owned(),
                        problem: printable(&format!("{error:#}")),
                    }
                }
            },
        };
        self.record(name, outcome);
        result.ok()
    }

    /// Records that a flow was not tried.
    pub(super) fn skip(&mut self, name: &str, reason: &'static str) {
        self.record(name, Outcome::Skipped { problem: reason });
    }

    /// Prints the conclusion, and gives the exit code that goes with it.
    pub(super) fn finish(self) -> Result<ExitCode> {
        let failures = self.lines.iter().filter(|line| line.has_failed()).count();
        let summary = Summary {
            ok: failures == 0,
            flows: self.lines,
        };

        match self.format {
            Format::Json => say!("{}", serde_json::to_string(&summary)?),
            Format::Text if summary.ok => say!("\nEvery flow that was tried holds."),
            Format::Text => say!("\n{failures} failed."),
        }

        if summary.ok {
            Ok(ExitCode::SUCCESS)
        } else {
            Ok(ExitCode::FAILURE)
        }
    }

    fn record(&mut self, name: &str, outcome: Outcome) {
        let line = Line {
            flow: name.to_owned(),
            outcome,
        };
        if self.format == Format::Text {
            say!("{}", line.to_text());
        }
        self.lines.push(line);
    }
}

impl Line {
    fn has_failed(&self) -> bool {
        matches!(self.outcome, Outcome::Failed { .. })
    }

    fn to_text(&self) -> String {
        let flow = &self.flow;
        match &self.outcome {
            Outcome::Ok { millis, .. } => format!("ok     {flow:28} {millis:>8.1} ms"),
            Outcome::Failed {
                millis,
                hop,
                problem,
            } => format!("FAILED {flow:28} {millis:>8.1} ms  at {hop}: {problem}"),
            Outcome::Skipped { problem } => format!("-      {flow:28} not tried: {problem}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn json(outcome: Outcome) -> String {
        let line = Line {
            flow: "route".into(),
            outcome,
        };
        serde_json::to_string(&line).unwrap()
    }

    #[test]
    fn only_a_flow_that_was_tried_has_a_time_and_a_hop() {
        let worked = Outcome::Ok {
            millis: 1.5,
            hop: (),
            problem: (),
        };
        assert_eq!(
            json(worked),
            r#"{"flow":"route","outcome":"ok","millis":1.5,"hop":null,"problem":null}"#
        );
        assert_eq!(
            json(Outcome::Skipped { problem: "why" }),
            r#"{"flow":"route","outcome":"skipped","problem":"why"}"#
        );
    }
}
