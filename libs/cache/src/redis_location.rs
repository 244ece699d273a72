//! Where Redis or Valkey is: at a fixed address, or wherever Sentinel says that the master is.

use std::{fmt::Display, path::Path};

use redis::{
    Client, ConnectionAddr, IntoConnectionInfo, ProtocolVersion, RedisResult, TlsCertificates,
    TlsMode,
    sentinel::{SentinelClientBuilder, SentinelServerType},
};
use url::form_urlencoded;

/// A parsed `cache.url`.
#[derive(Clone)]
pub struct RedisLocation {
    /// The server. With Sentinel its address is a placeholder, and it holds only the credentials
    /// and the database to use at the master.
    client: Client,
    certificates: Option<TlsCertificates>,
    sentinels: Option<Sentinels>,
}

/// The sentinels that know where the master is.
#[derive(Clone)]
struct Sentinels {
    addresses: Vec<ConnectionAddr>,
    /// The name under which they monitor the master.
    master_name: String,
    /// The password of the sentinels themselves, which may differ from the master's.
    password: Option<String>,
}

/// A `cache.url`, split into what the `redis` crate can read and what it cannot.
struct SplitUrl {
    /// A plain `redis://` or `rediss://` URL.
    server_url: String,
    sentinels: Option<Sentinels>,
}

impl RedisLocation {
    /// Reads a `redis://` or `rediss://` URL, in which `valkey` may stand for `redis`.
    ///
    /// With Sentinel it reads `redis[s]+sentinel://[:password@]host:port,host:port/master[/db]`,
    /// and `?sentinel_password=` gives the password of the sentinels themselves.
    ///
    /// The error is a message for the operator. It never repeats the URL, which may hold a
    /// password.
    pub fn parse(url: &str, ca_file: Option<&Path>) -> Result<Self, String> {
        let certificates = match ca_file {
            Some(file) => Some(read_certificates(file)?),
            None => None,
        };
        let split = split_url(url)?;

        let Ok(info) = split.server_url.as_str().into_connection_info() else {
            return Err(invalid_url("it is not a usable redis:// URL"));
        };
        // RESP3 lets one connection carry commands and a subscription, in one order.
        let settings = info.redis_settings().clone();
        let info = info.set_redis_settings(settings.set_protocol(ProtocolVersion::RESP3));

        let client = match &certificates {
            Some(certificates) => Client::build_with_tls(info, certificates.clone()),
            None => Client::open(info),
        };
        Ok(Self {
            client: client.map_err(invalid_url)?,
            certificates,
            sentinels: split.sentinels,
        })
    }

    /// The number of the database. Pub/sub ignores it, so meshes that share a server put it in the
    /// names of their channels.
    pub fn database(&self) -> i64 {
        self.client.get_connection_info().redis_settings().db()
    }

    /// A client of the server that takes writes. With Sentinel, this asks the sentinels.
    pub(crate) async fn master(&self) -> RedisResult<Client> {
        let Some(sentinels) = &self.sentinels else {
            return Ok(self.client.clone());
        };
        let info = self.client.get_connection_info();
        let settings = info.redis_settings();

        let mut builder = SentinelClientBuilder::new(
            sentinels.addresses.clone(),
            &sentinels.master_name,
            SentinelServerType::Master,
        )?;
        builder = builder
            .set_client_to_redis_protocol(ProtocolVersion::RESP3)
            .set_client_to_redis_db(settings.db());

        if let Some(username) = settings.username() {
            builder = builder.set_client_to_redis_username(username);
        }
        if let Some(password) = settings.password() {
            builder = builder.set_client_to_redis_password(password);
        }
        if let Some(password) = &sentinels.password {
            builder = builder.set_client_to_sentinel_password(password);
        }

        if matches!(info.addr(), ConnectionAddr::TcpTls { .. }) {
            builder = builder
                .set_client_to_redis_tls_mode(TlsMode::Secure)
                .set_client_to_sentinel_tls_mode(TlsMode::Secure);
        }
        if let Some(certificates) = &self.certificates {
            builder = builder
                .set_client_to_redis_certificates(certificates.clone())
                .set_client_to_sentinel_certificates(certificates.clone());
        }

        let mut sentinel_client = builder.build()?;
        sentinel_client.async_get_client().await
    }
}

/// Reads the certificates against which the server is verified.
fn read_certificates(ca_file: &Path) -> Result<TlsCertificates, String> {
    let pem = actrix_host::read_text(ca_file).map_err(|error| error.to_string())?;
    Ok(TlsCertificates {
        client_tls: None,
        root_cert: Some(pem.into()),
    })
}

fn split_url(url: &str) -> Result<SplitUrl, String> {
    let Some((scheme, rest)) = url.split_once("://") else {
        return Err(invalid_url("it must start with redis:// or rediss://"));
    };
    let scheme = scheme.to_ascii_lowercase().replace("valkey", "redis");

    let Some(server_scheme) = scheme.strip_suffix("+sentinel") else {
        return Ok(SplitUrl {
            server_url: format!("{scheme}://{rest}"),
            sentinels: None,
        });
    };
    split_sentinel_url(server_scheme, rest).ok_or_else(|| {
        invalid_url("with Sentinel it reads redis+sentinel://host:port,host:port/master")
    })
}

/// Reads what follows the `://` of a Sentinel URL, or gives `None` if it is malformed.
fn split_sentinel_url(scheme: &str, rest: &str) -> Option<SplitUrl> {
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, path) = rest.split_once('/')?;
    let hosts_start = authority.rfind('@').map_or(0, |at| at + 1);
    let (credentials, hosts) = authority.split_at(hosts_start);

    let (master_name, database) = path.split_once('/').unwrap_or((path, ""));
    if master_name.is_empty() {
        return None;
    }

    let mut addresses = Vec::new();
    for host in hosts.split(',') {
        let info = format!("{scheme}://{host}").into_connection_info().ok()?;
        addresses.push(info.addr().clone());
    }

    let password = form_urlencoded::parse(query.as_bytes())
        .find(|(name, _)| name == "sentinel_password")
        .map(|(_, password)| password.into_owned());

    Some(SplitUrl {
        // The host "master" is never looked up: the sentinels give the address.
        server_url: format!("{scheme}://{credentials}master/{database}"),
        sentinels: Some(Sentinels {
            addresses,
            master_name: master_name.to_owned(),
            password,
        }),
    })
}

/// The message for a URL that cannot be used.
fn invalid_url(problem: impl Display) -> String {
    format!("cache.url: {problem}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_url_may_say_valkey_and_name_a_database() {
        let location = RedisLocation::parse("Valkey://cache:6380/3", None).unwrap();

        let info = location.client.get_connection_info();
        assert_eq!(info.addr().to_string(), "cache:6380");
        assert_eq!(info.redis_settings().protocol(), ProtocolVersion::RESP3);
        assert_eq!(location.database(), 3);
        assert!(location.sentinels.is_none());
    }

    #[test]
    fn a_sentinel_url_keeps_the_two_passwords_apart() {
        let url = "redis+sentinel://:first@a:26379,b:26380/mesh/2?sentinel_password=sec%6Fnd";

        let location = RedisLocation::parse(url, None).unwrap();

        let settings = location.client.get_connection_info().redis_settings();
        assert_eq!(settings.password(), Some("first"));
        assert_eq!(location.database(), 2);

        let sentinels = location.sentinels.unwrap();
        let addresses = sentinels.addresses.iter().map(ToString::to_string);
        assert_eq!(addresses.collect::<Vec<_>>(), ["a:26379", "b:26380"]);
        assert_eq!(sentinels.master_name, "mesh");
        assert_eq!(sentinels.password.as_deref(), Some("second"));
    }

    #[test]
    fn a_bad_url_is_refused_without_repeating_its_password() {
        let urls = [
            "hunter2",
            "http://:hunter2@cache",
            "redis://:hunter2@cache:port",
            "redis+sentinel://:hunter2@a:26379",
            "redis+sentinel://:hunter2@a:26379/",
        ];
        for url in urls {
            let message = RedisLocation::parse(url, None).err().unwrap();
            assert!(message.starts_with("cache.url: "), "{message}");
            assert!(!message.contains("hunter2"), "{message}");
        }
    }
}
