//! Translates actrix's configuration into a settings file for the mesh.

use std::{
    collections::BTreeSet,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use crate::{
    Report,
    config::{self, Config},
};

const HEADING: &str = "\
# The equivalent of actrix's configuration, written by `actrix-mesh import-actrix`.
# Give it to `dev` or `serve` with --config.
";

const DEFAULT_HTTP_PORT: u16 = 8080;
const DEFAULT_ICE_PORT: u16 = 3478;
/// The shortest life of a key that the mesh accepts.
const MIN_KEY_TTL: Duration = Duration::from_secs(2);

const CONNECTION_LIMITS: &str = "services.signaling.server.rate_limit.connection";
const MESSAGE_LIMITS: &str = "services.signaling.server.rate_limit.message";

/// Settings of actrix that have no equivalent, and share one reason.
struct Untranslated {
    /// Each stands for a key, and for all the keys below it.
    keys: &'static [&'static str],
    reason: &'static str,
}

/// The first entry that covers a key gives its reason.
const UNTRANSLATED: &[Untranslated] = &[
    Untranslated {
        keys: &["bind.http.cert", "bind.http.key"],
        reason: "copy the two files into a directory as tls.crt and tls.key, and set \
                 signaling.tls_dir to it",
    },
    Untranslated {
        keys: &["bind"],
        reason: "the mesh does not need to know the name or port by which actors reach it",
    },
    Untranslated {
        keys: &["enable"],
        reason: "`dev` runs every service, and `serve NAME` runs one",
    },
    Untranslated {
        keys: &["name", "env", "user", "group", "pid", "location_tag"],
        reason: "the mesh leaves these to whatever starts it",
    },
    Untranslated {
        keys: &[
            "actrix_shared_key",
            "services.ais.server.renewal_token_secret",
            "services.signer.kek",
            "services.signer.kek_env",
            "services.signer.kek_file",
        ],
        reason: "the mesh makes its own secrets, and takes none of actrix's private keys",
    },
    Untranslated {
        keys: &["services.signer.storage"],
        reason: "the mesh keeps its keys in store.url, or in ks.store_url",
    },
    Untranslated {
        keys: &["services.signaling.server.rate_limit"],
        reason: "see the mesh's own settings under `limits`",
    },
    Untranslated {
        keys: &["recording"],
        reason: "the mesh logs to standard error; see log.level and telemetry.otlp_endpoint",
    },
    Untranslated {
        keys: &["monitoring"],
        reason: "metrics are served on ops.listen, which has no list of addresses and no password",
    },
    Untranslated {
        keys: &["control"],
        reason: "the console and the admin API are on console.listen; there is no supervisor API",
    },
];

const NO_EQUIVALENT: &str = "the mesh has no such setting";

/// The text of the settings file. Each of actrix's settings that it does not cover is reported.
pub(crate) fn translate(config: &Config, report: &mut Report) -> String {
    let used_by_the_import = [
        config::SQLITE_PATH,
        config::TURN_SECRET,
        config::ADMIN_PASSWORD,
        config::ADMIN_ENABLED,
    ];
    let mut translation = Translation {
        config,
        text: HEADING.to_owned(),
        covered: used_by_the_import.map(String::from).into(),
    };
    translation.add_addresses();
    translation.add_lifetimes();
    translation.add_limits();

    report_untranslated(config, &translation.covered, report);
    translation.text
}

/// A settings file that is being written.
struct Translation<'a> {
    config: &'a Config,
    text: String,
    /// The keys of actrix that the text so far accounts for.
    covered: BTreeSet<String>,
}

impl Translation<'_> {
    /// Writes the mesh's setting `key`, which stands for actrix's settings `sources`.
    fn set(&mut self, key: &str, value: &str, sources: &[&str]) {
        let quoted = toml::Value::from(value);
        self.text.push_str(&format!("{key} = {quoted}\n"));
        self.covered.extend(sources.iter().map(ToString::to_string));
    }

    fn add_addresses(&mut self) {
        self.add_listener("signaling.listen", "bind.http", DEFAULT_HTTP_PORT);
        self.add_listener("turn.listen", "bind.ice", DEFAULT_ICE_PORT);
        self.copy_text("turn.advertise", "bind.ice.advertised_ip");
        self.copy_text("turn.ports", "turn.relay_port_range");
        self.copy_text("turn.realm", "turn.realm");
    }

    /// Writes `key` as the address in actrix's `section`.
    fn add_listener(&mut self, key: &str, section: &str, default_port: u16) {
        let ip_key = format!("{section}.ip");
        let port_key = format!("{section}.port");

        let ip_text = self.config.text(&ip_key).unwrap_or("0.0.0.0");
        let port = self.config.number(&port_key).unwrap_or(default_port.into());
        let ip = ip_text.trim_matches(['[', ']']).parse::<IpAddr>();
        if let (Ok(ip), Ok(port)) = (ip, u16::try_from(port)) {
            let address = SocketAddr::new(ip, port).to_string();
            self.set(key, &address, &[&ip_key, &port_key]);
        }
    }

    fn copy_text(&mut self, key: &str, source: &str) {
        if let Some(text) = self.config.text(source) {
            self.set(key, text, &[source]);
        }
    }

    fn add_lifetimes(&mut self) {
        let credential_ttl = self.config.credential_ttl().max(Duration::from_secs(1));
        self.set_duration("credential.ttl", credential_ttl, config::CREDENTIAL_TTL);

        // The mesh refuses a tolerance under which credentials would outlive their key.
        let tolerance = self.config.key_tolerance().max(credential_ttl);
        self.set_duration("keys.tolerance", tolerance, config::KEY_TOLERANCE);

        let key_ttl = "services.signer.storage.key_ttl_seconds";
        match self.config.seconds(key_ttl) {
            Some(Duration::ZERO) => self.set("keys.ttl", "never", &[key_ttl]),
            Some(ttl) => self.set_duration("keys.ttl", ttl.max(MIN_KEY_TTL), key_ttl),
            None => {}
        }

        self.copy_seconds(
            "credential.renewal_ttl",
            "services.ais.server.renewal_token_ttl_secs",
        );
        self.copy_seconds(
            "signaling.heartbeat",
            "services.ais.server.signaling_heartbeat_interval_secs",
        );
    }

    fn copy_seconds(&mut self, key: &str, source: &str) {
        if let Some(duration) = self.config.seconds(source)
            && !duration.is_zero()
        {
            self.set_duration(key, duration, source);
        }
    }

    fn set_duration(&mut self, key: &str, duration: Duration, source: &str) {
        let text = match duration.as_secs() {
            seconds if seconds.is_multiple_of(86_400) => format!("{}d", seconds / 86_400),
            seconds if seconds.is_multiple_of(3600) => format!("{}h", seconds / 3600),
            seconds => format!("{seconds}s"),
        };
        self.set(key, &text, &[source]);
    }

    /// Carries over the limits that the operator chose. actrix's defaults are not carried over.
    fn add_limits(&mut self) {
        let enabled = format!("{CONNECTION_LIMITS}.enabled");
        let per_address = format!("{CONNECTION_LIMITS}.max_concurrent_per_ip");
        let key = "limits.connections_per_address";
        if self.config.is_off(&enabled) {
            self.set(key, "off", &[&enabled, &per_address]);
        } else if let Some(count) = self.config.number(&per_address) {
            self.set(key, &count.to_string(), &[&enabled, &per_address]);
        }

        let enabled = format!("{MESSAGE_LIMITS}.enabled");
        let per_second = format!("{MESSAGE_LIMITS}.per_second");
        let burst = format!("{MESSAGE_LIMITS}.burst_size");
        let sources = [enabled.as_str(), &per_second, &burst];
        let key = "limits.messages_per_actor";
        if self.config.is_off(&enabled) {
            self.set(key, "off", &sources);
        } else if let Some(rate) = self.config.number(&per_second) {
            let actrix_default_burst = 50;
            let burst = self.config.number(&burst).unwrap_or(actrix_default_burst);
            self.set(key, &format!("{rate}/s burst {burst}"), &sources);
        }
    }
}

/// Reports the keys that are set and not `covered`, with one line for each reason.
fn report_untranslated(config: &Config, covered: &BTreeSet<String>, report: &mut Report) {
    let reasons = UNTRANSLATED.iter().map(|entry| entry.reason);
    for reason in reasons.chain([NO_EQUIVALENT]) {
        let keys: Vec<&str> = config
            .keys()
            .filter(|key| !covered.contains(*key) && reason_for(key) == reason)
            .collect();
        match keys.as_slice() {
            [] => {}
            [key] => report.leave(format_args!("the setting {key}"), reason),
            _ => report.leave(format_args!("the settings {}", keys.join(", ")), reason),
        }
    }
}

fn reason_for(key: &str) -> &'static str {
    let covers = |listed: &&str| match key.strip_prefix(listed) {
        Some(rest) => rest.is_empty() || rest.starts_with('.'),
        None => false,
    };
    let mut entries = UNTRANSLATED.iter();
    let entry = entries.find(|entry| entry.keys.iter().any(covers));
    entry.map_or(NO_EQUIVALENT, |entry| entry.reason)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_setting_is_translated_or_reported_and_no_secret_is_repeated() {
        let file = r#"
            actrix_shared_key = "hunter2"
            bind.http = { ip = "::", port = 443, cert = "a.crt" }
            turn = { relay_port_range = "50000-50999", turn_secret = "hunter2" }
            services.signer.storage.key_ttl_seconds = 0
            services.ais.server.token_ttl_secs = 7200
            services.signaling.server.rate_limit.message.per_second = 30
            services.mfr.nonce_retain_secs = 5
        "#;
        let mut report = Report::default();

        let text = translate(&Config::parse(file).unwrap(), &mut report);

        let settings: Vec<&str> = text.lines().skip(2).collect();
        let expected = [
            r#"signaling.listen = "[::]:443""#,
            r#"turn.listen = "0.0.0.0:3478""#,
            r#"turn.ports = "50000-50999""#,
            r#"credential.ttl = "2h""#,
            r#"keys.tolerance = "2h""#,
            r#"keys.ttl = "never""#,
            r#"limits.messages_per_actor = "30/s burst 50""#,
        ];
        assert_eq!(settings, expected);

        let left: Vec<&str> = report.left_behind.iter().map(|line| &*line.what).collect();
        let expected = [
            "the setting bind.http.cert",
            "the setting actrix_shared_key",
            "the setting services.mfr.nonce_retain_secs",
        ];
        assert_eq!(left, expected);
        assert!(!format!("{text}{report:?}").contains("hunter2"));
    }
}
