//! Where settings come from. Each value keeps its origin, so that an error can name the line.

use std::{collections::BTreeMap, path::Path};

use toml::de::{DeTable, DeValue};

use super::{Error, Setting, Settings, error, schema::ENTRIES};

const PREFIX: &str = "ACTRIX_";
/// Variables that stand for flags, not settings.
const FLAG_VARIABLES: [&str; 5] = ["DATA_DIR", "CONFIG", "OPERATOR", "REALM", "REALM_SECRET"];

/// The text and origin of each setting that has been given.
#[derive(Clone, Default)]
pub(crate) struct Sources(BTreeMap<&'static str, (String, String)>);

/// `credential.ttl`, `Credential-TTL` and `CREDENTIAL__TTL` are one name.
fn words(name: &str) -> Vec<String> {
    name.split(['.', '_', '-'])
        .filter(|word| !word.is_empty())
        .map(|word| word.trim().to_lowercase())
        .collect()
}

/// Kubernetes describes every Service to every pod, in names such as `ACTRIX_MESH_KS_PORT_50051_TCP_ADDR`.
fn is_from_kubernetes(name: &str) -> bool {
    name.ends_with("_PORT") || name.contains("_PORT_") || name.ends_with("_SERVICE_HOST")
}

impl Sources {
    pub(crate) fn gather(file: Option<&Path>, assignments: &[String]) -> Result<Self, Error> {
        let mut sources = file.map(Self::of_file).transpose()?.unwrap_or_default();
        for (variable, value) in std::env::vars_os() {
            let variable = variable.to_string_lossy();
            if let Some(name) = variable
                .strip_prefix(PREFIX)
                .filter(|name| !FLAG_VARIABLES.contains(name) && !is_from_kubernetes(&variable))
            {
                sources.give(
                    name,
                    value
                        .to_str()
                        .ok_or_else(|| error(format_args!("{variable} is not UTF-8")))?,
                    &variable,
                )?;
            }
        }
        for assignment in assignments {
            let (name, value) = assignment
                .split_once('=')
                .ok_or_else(|| error("--set takes KEY=VALUE, such as credential.ttl=10m"))?;
            sources.give(name, value, "--set")?;
        }
        Ok(sources)
    }

    /// Keeps the store and the secrets there, unless they are set.
    pub(crate) fn suggest_data_dir(&mut self, data_dir: &Path) {
        self.suggest(
            "store.url",
            format!("sqlite:{}", data_dir.join("store").display()),
        );
        self.suggest("secrets.dir", data_dir.join("secrets").display());
    }

    fn of_file(path: &Path) -> Result<Self, Error> {
        let text = actrix_host::read_text(path).map_err(error)?;
        let origin = |at: usize| {
            format!(
                "{}, line {}",
                path.display(),
                text.as_bytes()[..at.min(text.len())]
                    .iter()
                    .filter(|byte| **byte == b'\n')
                    .count()
                    + 1
            )
        };
        // Not the parser's own report, which quotes the line and with it perhaps a password.
        let table = DeTable::parse(&text).map_err(|wrong| {
            error(format_args!(
                "{}: {}",
                origin(wrong.span().map_or(0, |span| span.start)),
                wrong.message()
            ))
        })?;
        let (mut sources, mut tables) = (Self::default(), vec![(String::new(), table.get_ref())]);
        while let Some((prefix, table)) = tables.pop() {
            for (name, value) in table {
                let (key, origin) = (
                    format!("{prefix}{}", name.get_ref()),
                    origin(name.span().start),
                );
                match value.get_ref() {
                    DeValue::Table(inner) => tables.push((format!("{key}."), inner)),
                    _ if sources.0.keys().any(|given| words(given) == words(&key)) => {
                        return Err(error(format_args!("{origin}: {key} is set twice")));
                    }
                    value => sources.give(
                        &key,
                        &flatten(value).ok_or_else(|| {
                            error(format_args!(
                                "{origin}: {key} has a value of an unusable kind"
                            ))
                        })?,
                        &origin,
                    )?,
                }
            }
        }
        Ok(sources)
    }

    /// Sets a value over whatever it had.
    pub(crate) fn give(&mut self, name: &str, value: &str, origin: &str) -> Result<(), Error> {
        let name = words(name);
        let distance = |key: &str| {
            let (key, name) = (words(key).join("."), name.join("."));
            // A key in the wrong section is as near as one with a slip of the finger.
            strsim::damerau_levenshtein(&key, &name).min(if key.ends_with(&format!(".{name}")) {
                2
            } else {
                usize::MAX
            })
        };
        match ENTRIES
            .iter()
            .map(|entry| entry.key)
            .min_by_key(|key| distance(key))
            .unwrap_or_default()
        {
            key if words(key) == name => {
                _ = self
                    .0
                    .insert(key, (value.trim().to_owned(), origin.to_owned()))
            }
            nearest => {
                return Err(error(format_args!(
                    "{origin}: there is no setting {}; the nearest is {nearest}",
                    name.join(".")
                )));
            }
        }
        Ok(())
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.0.get(key).is_some_and(|(text, _)| !text.is_empty())
    }

    /// Sets a value only if it has none.
    pub(crate) fn suggest(&mut self, key: &'static str, value: impl ToString) {
        if !self.has(key) {
            self.0
                .insert(key, (value.to_string(), "default".to_owned()));
        }
    }

    pub(crate) fn over_file(self, path: &Path) -> Result<Self, Error> {
        Ok(Self(
            Self::of_file(path)?.0.into_iter().chain(self.0).collect(),
        ))
    }

    pub(super) fn value<T: Setting>(&self, key: &str, default: &str) -> Result<T, Error> {
        let (text, origin) = self
            .0
            .get(key)
            .map_or((default, "default"), |(text, origin)| (text, origin));
        T::parse(text).ok_or_else(|| {
            error(format_args!(
                "{origin}: {key} must be {}, not {text:?}",
                T::EXPECTED
            ))
        })
    }

    pub(crate) fn resolve(&self) -> Result<Settings, Error> {
        let settings = Settings::read(self)?;
        settings.check().map(|()| settings)
    }
}

fn flatten(value: &DeValue<'_>) -> Option<String> {
    match value {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix())
            .ok()
            .map(|number| number.to_string()),
        DeValue::Float(number) => Some(number.as_str().to_owned()),
        DeValue::Boolean(truth) => Some(truth.to_string()),
        DeValue::Array(items) => Some(
            items
                .iter()
                .map(|item| flatten(item.get_ref()))
                .collect::<Option<Vec<_>>>()?
                .join(","),
        ),
        DeValue::Datetime(_) | DeValue::Table(_) => None,
    }
}
