//! Where Redis or Valkey is: at a fixed address, or wherever Sentinel says that the master is.

use std::fmt::Display;

use redis::{ConnectionAddr, IntoConnectionInfo, ProtocolVersion, RedisConnectionInfo};
use url::form_urlencoded;

use super::tls::{RedisTlsFiles, TlsClient};

/// A parsed `cache.url`, with the files for TLS.
#[derive(Clone)]
pub struct RedisLocation {
    /// The server. With Sentinel this is a placeholder.
    pub(super) address: ConnectionAddr,
    /// The credentials and the database to use at the server.
    pub(super) login: RedisConnectionInfo,
    pub(super) tls_files: RedisTlsFiles,
    pub(super) sentinels: Option<Sentinels>,
}

/// The sentinels that know where the master is.
#[derive(Clone)]
pub(super) struct Sentinels {
    /// There is at least one.
    pub addresses: Vec<ConnectionAddr>,
    /// The name under which they monitor the master.
    pub master_name: String,
    /// The credentials of the sentinels themselves, which may differ from the master's.
    pub login: RedisConnectionInfo,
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
    /// With Sentinel it reads `redis[s]+sentinel://[user:password@]host:port,.../master[/db]`.
    /// The parameters `sentinel_username` and `sentinel_password` are for the sentinels themselves.
    ///
    /// The error is a message for the operator. It never repeats the URL, which may hold a
    /// password.
    pub fn new(url: &str, tls_files: RedisTlsFiles) -> Result<Self, String> {
        let split = split_url(url)?;
        let Ok(info) = split.server_url.as_str().into_connection_info() else {
            return Err(invalid_url("it is not a usable redis:// URL"));
        };

        if tls_files != RedisTlsFiles::default() {
            TlsClient::load(&tls_files).map_err(|problem| problem.to_string())?;
            if !matches!(info.addr(), ConnectionAddr::TcpTls { .. }) {
                return Err(invalid_url(
                    "with cache.ca_file or cache.cert_file, it must start with rediss://",
                ));
            }
        }

        Ok(Self {
            address: info.addr().clone(),
            login: with_protocol(info.redis_settings().clone()),
            tls_files,
            sentinels: split.sentinels,
        })
    }

    /// The number of the database. Pub/sub ignores it, so meshes that share a server put it in the
    /// names of their channels.
    pub fn database(&self) -> i64 {
        self.login.db()
    }
}

/// Sets how a connection begins. RESP3 lets it carry commands and a subscription, in one order. The
/// library's name is not sent, because an ACL may forbid `CLIENT` and would log each attempt.
fn with_protocol(login: RedisConnectionInfo) -> RedisConnectionInfo {
    login
        .set_protocol(ProtocolVersion::RESP3)
        .set_skip_set_lib_name()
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

    let mut login = with_protocol(RedisConnectionInfo::default());
    for (name, value) in form_urlencoded::parse(query.as_bytes()) {
        match &*name {
            "sentinel_username" => login = login.set_username(value),
            "sentinel_password" => login = login.set_password(value),
            _ => {}
        }
    }

    Some(SplitUrl {
        // The host "master" is never looked up: the sentinels give the address.
        server_url: format!("{scheme}://{credentials}master/{database}"),
        sentinels: Some(Sentinels {
            addresses,
            master_name: master_name.to_owned(),
            login,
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

    fn parse(url: &str) -> Result<RedisLocation, String> {
        RedisLocation::new(url, RedisTlsFiles::default())
    }

    #[test]
    fn a_plain_url_may_say_valkey_and_name_a_database() {
        let location = parse("Valkey://cache:6380/3").unwrap();

        assert_eq!(location.address.to_string(), "cache:6380");
        assert_eq!(location.login.protocol(), ProtocolVersion::RESP3);
        assert_eq!(location.database(), 3);
        assert!(location.sentinels.is_none());
    }

    #[test]
    fn a_sentinel_url_keeps_the_two_passwords_apart() {
        let url = "redis+sentinel://:first@a:26379,b:26380/mesh/2?sentinel_password=sec%6Fnd";

        let location = parse(url).unwrap();

        assert_eq!(location.login.password(), Some("first"));
        assert_eq!(location.database(), 2);

        let sentinels = location.sentinels.unwrap();
        let addresses = sentinels.addresses.iter().map(ToString::to_string);
        assert_eq!(addresses.collect::<Vec<_>>(), ["a:26379", "b:26380"]);
        assert_eq!(sentinels.master_name, "mesh");
        assert_eq!(sentinels.login.password(), Some("second"));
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
            let message = parse(url).err().unwrap();
            assert!(message.starts_with("cache.url: "), "{message}");
            assert!(!message.contains("hunter2"), "{message}");
        }
    }
}
