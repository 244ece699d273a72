//! Writes one line for each event: plain text for a terminal, or JSON for a log collector.
//!
//! In either format a value cannot break out of its line, so outside input cannot forge an entry.

use std::{
    env, fmt,
    io::{self, IsTerminal},
    time::SystemTime,
};

use opentelemetry::trace::{TraceContextExt, TraceId};
use serde_json::{Map, Value};
use tracing::{
    Event, Level, Subscriber,
    field::{Field, Visit},
};
use tracing_subscriber::{
    Layer,
    fmt::{FmtContext, FormatEvent, FormatFields, format::Writer},
    registry::LookupSpan,
};

// These are the ANSI escape sequences that colour the level in a terminal.
const RED: &str = "\x1b[31m";
const YELLOW: &str = "\x1b[33m";
const DIM: &str = "\x1b[2m";
const RESET: &str = "\x1b[0m";

/// The layer that writes events to standard error.
///
/// Plain lines are coloured if standard error is a terminal and `NO_COLOR` is not set.
pub(crate) fn layer<S>(json: bool) -> impl Layer<S>
where
    S: Subscriber + for<'span> LookupSpan<'span>,
{
    let format = if json {
        Format::Json
    } else if io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none() {
        Format::Coloured
    } else {
        Format::Plain
    };
    tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .event_format(format)
}

/// The form of a log line.
enum Format {
    /// A JSON object with `time`, `level` and `target`, and then the event's fields.
    Json,
    /// `<time> <level> <crate>: <message> <name>=<value> ...`
    Plain,
    /// The plain form, with the level in colour.
    Coloured,
}

impl<S, N> FormatEvent<S, N> for Format
where
    S: Subscriber + for<'span> LookupSpan<'span>,
    N: for<'writer> FormatFields<'writer> + 'static,
{
    fn format_event(
        &self,
        _context: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let entry = Entry::of(event);
        match self {
            Self::Json => entry.write_json(&mut out),
            Self::Plain => entry.write_text(&mut out, None),
            Self::Coloured => {
                let colour = colour_of(entry.level);
                entry.write_text(&mut out, Some(colour))
            }
        }
    }
}

fn colour_of(level: Level) -> &'static str {
    match level {
        Level::ERROR => RED,
        Level::WARN => YELLOW,
        _ => DIM,
    }
}

/// Everything that one log line says.
struct Entry {
    time: humantime::Rfc3339Timestamp,
    level: Level,
    /// The path of the module that logged the event.
    target: &'static str,
    /// The event's fields in their order, its `message` among them, and then any `trace_id`.
    fields: Map<String, Value>,
}

impl Entry {
    fn of(event: &Event<'_>) -> Self {
        let mut collector = FieldCollector::default();
        event.record(&mut collector);
        let mut fields = collector.fields;
        if let Some(trace_id) = current_trace_id() {
            fields.insert("trace_id".into(), trace_id.to_string().into());
        }

        #[expect(clippy::disallowed_methods, reason = "a log line wants the real time")]
        let now = SystemTime::now();
        Self {
            time: humantime::format_rfc3339_millis(now),
            level: *event.metadata().level(),
            target: event.metadata().target(),
            fields,
        }
    }

    fn write_json(self, out: &mut impl fmt::Write) -> fmt::Result {
        let mut line = Map::new();
        line.insert("time".into(), self.time.to_string().into());
        line.insert("level".into(), self.level.as_str().into());
        line.insert("target".into(), self.target.into());
        line.extend(self.fields);
        writeln!(out, "{}", Value::Object(line))
    }

    fn write_text(mut self, out: &mut impl fmt::Write, level_colour: Option<&str>) -> fmt::Result {
        write!(out, "{} ", self.time)?;
        match level_colour {
            Some(colour) => write!(out, "{colour}{:5}{RESET}", self.level)?,
            None => write!(out, "{:5}", self.level)?,
        }

        // The message is not quoted, so its line breaks and escape sequences are blanked out.
        let message = match self.fields.shift_remove("message") {
            Some(Value::String(message)) => message.replace(char::is_control, " "),
            _ => String::new(),
        };
        write!(out, " {}: {message}", short_crate_name(self.target))?;

        // A value is displayed as JSON, which quotes and escapes a string.
        for (name, value) in &self.fields {
            write!(out, " {name}={value}")?;
        }
        writeln!(out)
    }
}

/// The id of the trace that the current span belongs to, if there is one.
fn current_trace_id() -> Option<TraceId> {
    let span = opentelemetry::Context::map_current(|context| context.span().span_context().clone());
    span.is_valid().then_some(span.trace_id())
}

/// Shortens a module path such as `actrix_turn::worker` to `turn`.
fn short_crate_name(target: &str) -> &str {
    let path = target.trim_start_matches("actrix_");
    match path.split_once("::") {
        Some((crate_name, _)) => crate_name,
        None => path,
    }
}

/// Gathers the fields of an event. Unsigned integers stay numbers, and all else becomes a string.
#[derive(Default)]
struct FieldCollector {
    fields: Map<String, Value>,
}

impl Visit for FieldCollector {
    fn record_u64(&mut self, field: &Field, value: u64) {
        self.fields.insert(field.name().into(), value.into());
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.fields.insert(field.name().into(), value.into());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        let text = format!("{value:?}");
        self.fields.insert(field.name().into(), text.into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An entry whose message and field both contain a line break.
    fn entry() -> Entry {
        let mut fields = Map::new();
        fields.insert("message".into(), "two\nlines".into());
        fields.insert("peer".into(), "a\nb".into());
        Entry {
            time: humantime::format_rfc3339_millis(SystemTime::UNIX_EPOCH),
            level: Level::WARN,
            target: "actrix_turn::worker",
            fields,
        }
    }

    #[test]
    fn a_plain_entry_stays_on_one_line() {
        let mut line = String::new();
        entry().write_text(&mut line, None).unwrap();
        assert_eq!(
            line,
            "1970-01-01T00:00:00.000Z WARN  turn: two lines peer=\"a\\nb\"\n"
        );
    }

    #[test]
    fn a_json_entry_stays_on_one_line() {
        let mut line = String::new();
        entry().write_json(&mut line).unwrap();
        let expected = concat!(
            r#"{"time":"1970-01-01T00:00:00.000Z","level":"WARN","target":"actrix_turn::worker","#,
            r#""message":"two\nlines","peer":"a\nb"}"#,
            "\n",
        );
        assert_eq!(line, expected);
    }
}
