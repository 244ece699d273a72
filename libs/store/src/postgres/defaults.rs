//! Fills in what a connection string leaves out: from the service file, and then from the `PG*`
//! environment variables.

use std::{
    collections::BTreeMap,
    env,
    path::{Path, PathBuf},
};

use super::parameters::{Parameters, VARIABLES};

/// Where Debian keeps the system's service file, unless `PGSYSCONFDIR` names another directory.
const SYSTEM_CONFIG_DIRECTORY: &str = "/etc/postgresql-common";

/// What libpq takes from the process that it runs in.
#[derive(Default)]
pub(super) struct Environment {
    /// The variables whose names start with `PG`.
    pub variables: BTreeMap<String, String>,
    pub home: Option<PathBuf>,
}

impl Environment {
    pub(super) fn of_process() -> Self {
        let mut variables = BTreeMap::new();
        for (name, value) in env::vars_os() {
            if let Ok(name) = name.into_string()
                && let Ok(value) = value.into_string()
                && name.starts_with("PG")
            {
                variables.insert(name, value);
            }
        }

        Self {
            variables,
            home: env::home_dir(),
        }
    }

    /// The path of a file in the user's home directory, if the user has one.
    pub(super) fn in_home(&self, relative: &str) -> Option<PathBuf> {
        Some(self.home.as_ref()?.join(relative))
    }

    /// Gives `parameters` the values that they lack.
    pub(super) fn complete(&self, parameters: &mut Parameters) -> Result<(), String> {
        let from_variables = self.parameters()?;

        let service = parameters.text("service");
        if let Some(service) = service.or(from_variables.text("service")) {
            let from_service = self.find_service(service)?;
            parameters.fill_from(from_service);
        }
        parameters.fill_from(from_variables);
        Ok(())
    }

    fn variable(&self, name: &str) -> Option<&str> {
        self.variables.get(name).map(String::as_str)
    }

    /// The parameters that the variables give.
    fn parameters(&self) -> Result<Parameters, String> {
        let mut parameters = Parameters::default();

        // This comes first, so that PGSSLMODE replaces it.
        if self.variable("PGREQUIRESSL") == Some("1") {
            parameters.set("sslmode", "require")?;
        }
        for [name, variable] in VARIABLES {
            if let Some(value) = self.variable(variable) {
                parameters.set(name, value)?;
            }
        }
        Ok(parameters)
    }

    /// The parameters of a service, from the user's service file or else from the system's.
    fn find_service(&self, service: &str) -> Result<Parameters, String> {
        let users_file = match self.variable("PGSERVICEFILE") {
            Some(path) => Some(PathBuf::from(path)),
            None => self.in_home(".pg_service.conf"),
        };
        let directory = self.variable("PGSYSCONFDIR");
        let directory = Path::new(directory.unwrap_or(SYSTEM_CONFIG_DIRECTORY));
        let systems_file = directory.join("pg_service.conf");

        for file in users_file.into_iter().chain([systems_file]) {
            if !file.exists() {
                continue;
            }
            let text = actrix_host::read_text(&file).map_err(|error| error.to_string())?;
            let section = read_section(&text, service)
                .map_err(|problem| format!("{}: {problem}", file.display()))?;
            if let Some(parameters) = section {
                return Ok(parameters);
            }
        }
        Err(format!("no service file defines the service {service:?}"))
    }
}

/// Reads the lines `name=value` that follow `[service]`. The first value of a name counts.
fn read_section(text: &str, service: &str) -> Result<Option<Parameters>, String> {
    let heading = format!("[{service}]");
    let mut lines = text.lines().map(str::trim);
    if !lines.any(|line| line.starts_with(&heading)) {
        return Ok(None);
    }

    let mut section = Parameters::default();
    for line in lines.take_while(|line| !line.starts_with('[')) {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let Some((name, value)) = line.split_once('=') else {
            return Err(format!("a line under {heading} is not name=value"));
        };

        let mut one = Parameters::default();
        one.set(name, value)?;
        section.fill_from(one);
    }
    Ok(Some(section))
}
