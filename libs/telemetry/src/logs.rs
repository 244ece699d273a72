//! One line per event: plain for a terminal, JSON for a collector. Either way a value cannot break out of its line.

use std::{fmt, io::IsTerminal, time::SystemTime};

use opentelemetry::trace::TraceContextExt;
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

pub(crate) fn layer<S: Subscriber + for<'a> LookupSpan<'a>>(json: bool) -> impl Layer<S> {
    let colour = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .event_format(Line { json, colour })
}

struct Line {
    json: bool,
    colour: bool,
}

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for Line
{
    fn format_event(
        &self,
        _: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut fields = Fields::default();
        event.record(&mut fields);
        let Fields(mut fields) = fields;
        let trace =
            opentelemetry::Context::map_current(|context| context.span().span_context().clone());
        if trace.is_valid() {
            fields.insert("trace_id".into(), trace.trace_id().to_string().into());
        }
        #[expect(clippy::disallowed_methods, reason = "a log line wants the real time")]
        let time = humantime::format_rfc3339_millis(SystemTime::now());
        let (level, target) = (*event.metadata().level(), event.metadata().target());

        if self.json {
            let mut line = Map::new();
            line.insert("time".into(), time.to_string().into());
            line.insert("level".into(), level.as_str().into());
            line.insert("target".into(), target.into());
            line.extend(fields);
            return writeln!(out, "{}", Value::Object(line));
        }
        let (on, off) = match level {
            _ if !self.colour => ("", ""),
            Level::ERROR => ("\x1b[31m", "\x1b[0m"),
            Level::WARN => ("\x1b[33m", "\x1b[0m"),
            _ => ("\x1b[2m", "\x1b[0m"),
        };
        let message = fields.shift_remove("message");
        let message = message
            .as_ref()
            .and_then(Value::as_str)
            .unwrap_or("")
            .replace(char::is_control, " ");
        let source = target
            .trim_start_matches("actrix_")
            .split("::")
            .next()
            .unwrap_or(target);
        write!(out, "{time} {on}{level:5}{off} {source}: {message}")?;
        fields
            .iter()
            .try_for_each(|(name, value)| write!(out, " {name}={value}"))?;
        writeln!(out)
    }
}

#[derive(Default)]
struct Fields(Map<String, Value>);

impl Visit for Fields {
    fn record_u64(&mut self, field: &Field, value: u64) {
        self.0.insert(field.name().into(), value.into());
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.0.insert(field.name().into(), value.into());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.0
            .insert(field.name().into(), format!("{value:?}").into());
    }
}
