//! libpq's connection parameters as text: their names, their variables, and a set of values.
//!
//! No error here repeats a value, because a mistyped string can put its password anywhere.

use std::{collections::BTreeMap, str::FromStr};

/// The parameters that an environment variable can give, each with its variable.
pub(super) const VARIABLES: &[[&str; 2]] = &[
    ["application_name", "PGAPPNAME"],
    ["channel_binding", "PGCHANNELBINDING"],
    ["connect_timeout", "PGCONNECT_TIMEOUT"],
    ["dbname", "PGDATABASE"],
    ["gssencmode", "PGGSSENCMODE"],
    ["host", "PGHOST"],
    ["hostaddr", "PGHOSTADDR"],
    ["load_balance_hosts", "PGLOADBALANCEHOSTS"],
    ["min_protocol_version", "PGMINPROTOCOLVERSION"],
    ["options", "PGOPTIONS"],
    ["passfile", "PGPASSFILE"],
    ["password", "PGPASSWORD"],
    ["port", "PGPORT"],
    ["require_auth", "PGREQUIREAUTH"],
    ["requirepeer", "PGREQUIREPEER"],
    ["service", "PGSERVICE"],
    ["ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION"],
    ["ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"],
    ["sslcert", "PGSSLCERT"],
    ["sslcertmode", "PGSSLCERTMODE"],
    ["sslcrl", "PGSSLCRL"],
    ["sslcrldir", "PGSSLCRLDIR"],
    ["sslkey", "PGSSLKEY"],
    ["sslmode", "PGSSLMODE"],
    ["sslnegotiation", "PGSSLNEGOTIATION"],
    ["sslrootcert", "PGSSLROOTCERT"],
    ["sslsni", "PGSSLSNI"],
    ["target_session_attrs", "PGTARGETSESSIONATTRS"],
    ["user", "PGUSER"],
];

/// The parameters for which no variable is read.
const OTHER_NAMES: &[&str] = &[
    "client_encoding",
    "fallback_application_name",
    "keepalives",
    "keepalives_count",
    "keepalives_idle",
    "keepalives_interval",
    "replication",
    "tcp_user_timeout",
    // These only permit or tune something that is never used here, so any value is honoured.
    "gssdelegation",
    "gsslib",
    "krbsrvname",
    "max_protocol_version",
    "sslcompression",
    "sslpassword",
];

/// Says that a parameter is unknown. A name that does not look like one of libpq's may be part of a
/// password, so it is not repeated.
fn describe_unknown(name: &str) -> String {
    let is_lower_case_word = name
        .bytes()
        .all(|byte| byte.is_ascii_lowercase() || byte == b'_');
    if is_lower_case_word {
        format!("the parameter {name:?} is not supported")
    } else {
        "a parameter is not one of libpq's; in a URL, write a password's & as %26".to_owned()
    }
}

/// The values of parameters, by their names.
#[derive(Default)]
pub(super) struct Parameters(BTreeMap<String, String>);

impl Parameters {
    /// Whether `name` is the name of a parameter.
    pub(super) fn is_known(name: &str) -> bool {
        OTHER_NAMES.contains(&name) || VARIABLES.iter().any(|[known, _]| *known == name)
    }

    /// Gives a parameter a value, in place of any that it had.
    pub(super) fn set(&mut self, name: &str, value: &str) -> Result<(), String> {
        match name {
            "requiressl" if value.starts_with('1') => return self.set("sslmode", "require"),
            "requiressl" => return self.set("sslmode", "prefer"),
            // This is tokio-postgres's spelling.
            "keepalives_retries" => return self.set("keepalives_count", value),
            _ => {}
        }

        if !Self::is_known(name) {
            return Err(describe_unknown(name));
        }
        if value.contains('\0') {
            return Err(format!("{name} must not hold a zero byte"));
        }
        self.0.insert(name.to_owned(), value.to_owned());
        Ok(())
    }

    /// Takes from `defaults` each parameter that is not set here. An empty value counts as set.
    pub(super) fn fill_from(&mut self, defaults: Self) {
        for (name, value) in defaults.0 {
            self.0.entry(name).or_insert(value);
        }
    }

    /// A parameter's value, unless it is missing or empty.
    pub(super) fn text(&self, name: &str) -> Option<&str> {
        let value = self.0.get(name)?;
        Some(value.as_str()).filter(|value| !value.is_empty())
    }

    /// The items of a parameter that is a list with commas. An item may be empty.
    pub(super) fn list(&self, name: &str) -> Vec<&str> {
        match self.text(name) {
            Some(value) => value.split(',').collect(),
            None => Vec::new(),
        }
    }

    /// The value of a parameter that is a whole number.
    pub(super) fn number<T: FromStr>(&self, name: &str) -> Result<Option<T>, String> {
        let Some(value) = self.text(name) else {
            return Ok(None);
        };
        match value.trim().parse() {
            Ok(number) => Ok(Some(number)),
            Err(_) => Err(format!("{name} must be a whole number")),
        }
    }

    /// The meaning of a parameter that must be one of the words in `choices`, in any case.
    pub(super) fn choice<T: Copy>(
        &self,
        name: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, String> {
        let Some(value) = self.text(name) else {
            return Ok(None);
        };
        for (word, meaning) in choices {
            if word.eq_ignore_ascii_case(value) {
                return Ok(Some(*meaning));
            }
        }

        let words: Vec<&str> = choices.iter().map(|(word, _)| *word).collect();
        Err(format!("{name} must be one of {}", words.join(", ")))
    }

    /// Refuses a parameter that is set to anything but one of the `harmless` values.
    pub(super) fn refuse_unless(&self, name: &str, harmless: &[&str]) -> Result<(), String> {
        let Some(value) = self.text(name) else {
            return Ok(());
        };
        if harmless.iter().any(|word| word.eq_ignore_ascii_case(value)) {
            return Ok(());
        }

        if harmless.is_empty() {
            Err(format!("the parameter {name:?} is not supported"))
        } else {
            let values = harmless.join(", ");
            Err(format!("{name} is supported only as one of {values}"))
        }
    }
}
