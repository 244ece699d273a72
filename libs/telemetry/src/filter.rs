//! The rules that decide which events are logged and which spans are exported.

use tracing::{Level, Metadata, level_filters::LevelFilter};
use tracing_subscriber::EnvFilter;

use crate::Error;

/// Checks the log filter that an operator has set.
///
/// This is stricter than `tracing`, which reads a lone word that is no level as the name of a
/// crate. A misspelt level would then silence every log.
pub fn check_filter(filter: &str) -> Result<(), Error> {
    for directive in filter.split(',') {
        let is_level = directive.parse::<LevelFilter>().is_ok();
        let names_a_target = directive.contains('=') || is_mesh_target(directive);
        if !is_level && !names_a_target {
            return Err(Error::Level(directive.to_owned()));
        }
    }

    EnvFilter::try_new(filter)?;
    Ok(())
}

/// Whether an event or a span is made at all, whatever the operator's filter asks for.
///
/// When other crates are asked for detail they print frames, headers and queries, which hold
/// secrets, so only their warnings and errors pass. Their spans never pass, because making those
/// of `h2` alone costs a tenth of a registration. The mesh's own spans pass only if `exporting`.
pub(crate) fn is_enabled(metadata: &Metadata<'_>, exporting: bool) -> bool {
    if is_mesh_target(metadata.target()) {
        metadata.is_event() || exporting
    } else {
        metadata.is_event() && *metadata.level() <= Level::WARN
    }
}

/// Whether an event or a span goes to the trace collector: the mesh's own do, down to `INFO`.
pub(crate) fn is_exported(metadata: &Metadata<'_>) -> bool {
    is_mesh_target(metadata.target()) && *metadata.level() <= Level::INFO
}

/// Whether a `tracing` target, which is a module path, is in one of the mesh's own crates.
fn is_mesh_target(target: &str) -> bool {
    target.starts_with("actrix_")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_and_targets_are_accepted() {
        for filter in ["info", "warn,actrix_turn=debug", "actrix_ais", "h2=warn"] {
            assert!(check_filter(filter).is_ok(), "{filter}");
        }
    }

    #[test]
    fn a_misspelt_level_is_refused() {
        let error = check_filter("actrix_turn=debug,wran").unwrap_err();
        assert!(matches!(error, Error::Level(word) if word == "wran"));
    }
}
