//! Where the settings say that the databases, Redis and the secrets are.

use actrix_cache::{RedisLocation, RedisTlsFiles};
use actrix_host::SecretDir;
use actrix_store::Location;

use super::{error::Error, schema::Settings, secret_url::SecretUrl};

impl Settings {
    /// The database of ais, which is `store.url`.
    pub(crate) fn ais_store(&self) -> Result<Location, Error> {
        match &self.store_url {
            Some(url) => self.parse_store("store.url", url),
            None => Err(Error::new(
                "store.url is not set; give postgres://user:password@host/database, or \
                 sqlite:DIRECTORY",
            )),
        }
    }

    /// The database of ks, which is the same as that of ais unless `ks.store_url` is set.
    pub(crate) fn ks_store(&self) -> Result<Location, Error> {
        match &self.ks_store_url {
            Some(url) => self.parse_store("ks.store_url", url),
            None => self.ais_store(),
        }
    }

    fn parse_store(&self, key: &'static str, url: &SecretUrl) -> Result<Location, Error> {
        let ca_file = self.store_ca_file.as_deref();
        Location::parse_setting(key, url.expose(), ca_file).map_err(Error::new)
    }

    /// The Redis that replicas share, or `None` if `cache.url` is not set.
    pub(crate) fn cache(&self) -> Result<Option<RedisLocation>, Error> {
        let Some(url) = &self.cache_url else {
            return Ok(None);
        };
        let files = RedisTlsFiles {
            ca_file: self.cache_ca_file.clone(),
            cert_file: self.cache_cert_file.clone(),
            key_file: self.cache_key_file.clone(),
        };
        let location = RedisLocation::new(url.expose(), files).map_err(Error::new)?;
        Ok(Some(location))
    }

    /// The directory of the mesh's own secrets.
    pub(crate) fn secrets(&self) -> Result<SecretDir, Error> {
        match &self.secrets_dir {
            Some(directory) => Ok(SecretDir::new(directory)),
            None => Err(Error::new(
                "secrets.dir is not set; `actrix-mesh secrets init --set secrets.dir=DIR` fills \
                 one",
            )),
        }
    }
}
