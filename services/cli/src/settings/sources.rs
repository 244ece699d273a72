//! Gathering settings from the file, the environment and the command line.

use std::{collections::BTreeMap, path::Path};

use super::{
    error::Error,
    file,
    given::{DEFAULT_ORIGIN, GivenValues},
    names::find_key,
    otel_variables,
    schema::Settings,
    validate::validate,
};

/// What the name of every setting's environment variable starts with.
const VARIABLE_PREFIX: &str = "ACTRIX_";
/// The variables with that prefix which stand for flags, and not for settings.
const FLAG_VARIABLES: [&str; 5] = ["DATA_DIR", "CONFIG", "OPERATOR", "REALM", "REALM_SECRET"];

/// The settings that have been given so far, as text. A command may add its own before it
/// resolves them.
#[derive(Clone, Default)]
pub(crate) struct Sources {
    given: GivenValues,
}

impl Sources {
    /// Reads `config_file`, then the environment, then the `KEY=VALUE` pairs of `--set`. What
    /// those leave unset may come from OpenTelemetry's variables.
    pub(crate) fn gather(
        config_file: Option<&Path>,
        assignments: &[String],
    ) -> Result<Self, Error> {
        let mut sources = Self::default();
        if let Some(path) = config_file {
            sources.given = file::read(path)?;
        }

        sources.read_environment()?;

        for assignment in assignments {
            let Some((name, value)) = assignment.split_once('=') else {
                let problem = "--set takes KEY=VALUE, such as credential.ttl=10m";
                return Err(Error::new(problem));
            };
            sources.set(name, value, "--set")?;
        }

        otel_variables::apply(&variables_of_opentelemetry(), &mut sources.given);
        Ok(sources)
    }

    fn read_environment(&mut self) -> Result<(), Error> {
        for (variable, value) in std::env::vars_os() {
            let variable = variable.to_string_lossy();
            let Some(name) = variable.strip_prefix(VARIABLE_PREFIX) else {
                continue;
            };
            if FLAG_VARIABLES.contains(&name) || is_from_kubernetes(&variable) {
                continue;
            }

            let Some(value) = value.to_str() else {
                return Err(Error::new(format!("{variable} is not UTF-8")));
            };
            self.set(name, value, &variable)?;
        }
        Ok(())
    }

    /// Sets the setting `name`, over whatever it had. An error about it will start with `origin`.
    pub(crate) fn set(&mut self, name: &str, value: &str, origin: &str) -> Result<(), Error> {
        let key = find_key(name, origin)?;
        self.given.insert(key, value.trim(), origin);
        Ok(())
    }

    /// Whether `key` has been given a value that is not empty.
    pub(crate) fn has(&self, key: &str) -> bool {
        self.given.has(key)
    }

    /// Sets `key` only if it has no value.
    pub(crate) fn set_default(&mut self, key: &'static str, value: &str) {
        if !self.has(key) {
            self.given.insert(key, value, DEFAULT_ORIGIN);
        }
    }

    /// Keeps the store and the secrets in `data_dir`, unless they have been set.
    pub(crate) fn default_to_data_dir(&mut self, data_dir: &Path) {
        let store_url = format!("sqlite:{}", data_dir.join("store").display());
        self.set_default("store.url", &store_url);

        let secrets_dir = data_dir.join("secrets");
        self.set_default("secrets.dir", &secrets_dir.to_string_lossy());
    }

    /// Adds the settings of the file at `path`, except those that have been given already.
    pub(crate) fn with_defaults_from(self, path: &Path) -> Result<Self, Error> {
        let mut given = file::read(path)?;
        given.override_with(self.given);
        Ok(Self { given })
    }

    /// Parses every setting, and checks that they are usable together.
    pub(crate) fn resolve(&self) -> Result<Settings, Error> {
        let mut settings = Settings::parse(&self.given)?;
        validate(&settings)?;
        settings.warn_of_unused_collector_files();
        Ok(settings)
    }
}

/// The values of the `OTEL_*` variables, by name.
fn variables_of_opentelemetry() -> BTreeMap<String, String> {
    let mut variables = BTreeMap::new();
    for (name, value) in std::env::vars_os() {
        let name = name.to_string_lossy();
        if name.starts_with(otel_variables::PREFIX) {
            variables.insert(name.into_owned(), value.to_string_lossy().into_owned());
        }
    }
    variables
}

/// Whether Kubernetes set this variable. It describes every Service to every pod, in names such
/// as `ACTRIX_MESH_KS_PORT_50051_TCP_ADDR`.
fn is_from_kubernetes(variable: &str) -> bool {
    variable.ends_with("_PORT")
        || variable.contains("_PORT_")
        || variable.ends_with("_SERVICE_HOST")
}
