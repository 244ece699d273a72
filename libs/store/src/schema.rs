//! The description of one service's tables.

/// A service's tables. Their names all start with `<service>_`, so services can share a database.
pub struct Schema {
    /// The service's name, which is also the name of its SQLite file.
    pub service: &'static str,
    /// SQL that both databases accept, oldest first. A released migration never changes.
    pub migrations: &'static [&'static str],
    /// The counters whose values clients remember for ever, so that not even a restore from a
    /// backup may hand out a value twice.
    pub never_reused_counters: &'static [&'static str],
}

impl Schema {
    /// The version that this binary needs, which is the number of migrations.
    pub(crate) fn version(&self) -> i64 {
        self.migrations.len() as i64
    }

    /// The names of the tables that the migrations create, and that of the counters.
    pub(crate) fn tables(&self) -> Vec<String> {
        let mut tables = vec![format!("{}_counters", self.service)];

        for migration in self.migrations {
            for definition in migration.split("CREATE TABLE ").skip(1) {
                let mut words = definition.split([' ', '(', '\n']);
                let name = words.find(|word| word.starts_with(self.service));
                tables.extend(name.map(str::to_owned));
            }
        }
        tables
    }
}
