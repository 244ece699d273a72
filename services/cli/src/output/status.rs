//! Laying out the answer of `status` for a person.
//!
//! Faults and notes are sentences, which a table would hide. They come last, where a terminal
//! still shows them.

use std::time::Duration;

use actrix_operator::{MeshStatus, ReplicaState};
use anyhow::Result;
use serde_json::{Map, Value};

use super::{table, text::printable};

/// The members of the JSON that are added up from the replicas' samples.
const TOTALS: [&str; 6] = [
    "connections",
    "messages",
    "refusals",
    "credentials_issued",
    "hops",
    "turn",
];

/// Lays out `status`, with no newline at the end.
pub(super) fn render(status: &MeshStatus) -> Result<String> {
    let mut blocks = vec![table::render(&tabulated(status)?)];
    if !status.notes.is_empty() {
        blocks.push(format!("notes:\n  {}", status.notes.join("\n  ")));
    }
    blocks.extend(fault_blocks(status));
    Ok(blocks.join("\n\n"))
}

/// The part of the JSON that suits tables.
fn tabulated(status: &MeshStatus) -> Result<Value> {
    let mut members: Map<String, Value> = serde_json::from_value(serde_json::to_value(status)?)?;
    members.shift_remove("faults");
    members.shift_remove("notes");
    if status.certificates.is_empty() {
        members.shift_remove("certificates");
    }

    // A total that lacks the figures of a running replica would pass for the truth.
    let lacks_figures = status.replicas.iter().any(|replica| {
        replica.state != ReplicaState::Unreachable && replica.dependencies.is_none()
    });
    if lacks_figures {
        for name in TOTALS {
            members.insert(name.to_owned(), "unknown".into());
        }
    }
    Ok(Value::Object(members))
}

/// One paragraph for each run of faults that have the same dependency and the same effect.
fn fault_blocks(status: &MeshStatus) -> Vec<String> {
    let groups = status.faults.chunk_by(|first, second| {
        first.dependency == second.dependency && first.effect == second.effect
    });

    let mut blocks = Vec::new();
    for group in groups {
        let first = &group[0];
        let mut lines = vec![format!("FAULT: {}", printable(&first.dependency))];
        for fault in group {
            let replica = format!("{} {}", fault.service, fault.address);
            let duration = duration_clause(fault.seconds);
            let cause = printable(&fault.cause);
            lines.push(format!("{}{duration}: {cause}", replica.trim_end()));
        }
        lines.push(format!("What no longer works: {}", first.effect));
        lines.push(format!("What to do: {}", first.remedy));
        blocks.push(lines.join("\n  "));
    }
    blocks
}

/// Words such as ", for 2m 5s", or none if the duration is unknown.
fn duration_clause(seconds: Option<u64>) -> String {
    match seconds.map(Duration::from_secs) {
        Some(duration) => format!(", for {}", humantime::format_duration(duration)),
        None => String::new(),
    }
}
