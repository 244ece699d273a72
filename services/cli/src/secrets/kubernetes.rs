//! Keeping the mesh's secrets in a Kubernetes Secret, from inside a pod.
//!
//! The secrets are made here, once, and not by the Helm chart. A chart that rendered them would
//! change them at every upgrade.

use std::{collections::BTreeMap, env, path::Path};

use actrix_host::read_text;
use actrix_http::Remote;
use anyhow::{Context, Result, anyhow, bail};
use axum::http::{Method, StatusCode};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

/// Where Kubernetes mounts the credentials of a pod's service account.
const SERVICE_ACCOUNT_DIR: &str = "/var/run/secrets/kubernetes.io/serviceaccount";

/// How often a Secret is read and written, while somebody else keeps writing it first.
const MAX_ATTEMPTS: usize = 5;

/// The contents of a Secret's entries, by name.
pub(super) type Entries = BTreeMap<String, String>;

/// Adds the entries that the Secret `name` lacks, making it if need be, and says how many it added.
///
/// The `certificates` belong together, so they are added only if it has none of them.
pub(super) async fn fill_secret(
    name: &str,
    secrets: &Entries,
    certificates: &Entries,
) -> Result<usize> {
    let api = SecretsApi::of_this_pod()?;
    for _ in 0..MAX_ATTEMPTS {
        let existing = api.read(name).await?;
        let is_new = existing.is_none();
        let mut secret = existing.unwrap_or_else(|| empty_secret(name));

        let added = add_missing_entries(&mut secret, secrets, certificates);
        if added == 0 {
            return Ok(0);
        }

        let outcome = if is_new {
            api.create(&secret).await?
        } else {
            api.replace(name, &secret).await?
        };
        if outcome == WriteOutcome::Written {
            return Ok(added);
        }
    }
    bail!("the Secret {name} keeps changing; try again")
}

/// Appends `line` to an entry of the Secret `name`, unless it is there. The secret on that line is
/// then accepted, and nothing new is made with it.
pub(crate) async fn accept_in_kubernetes(name: &str, entry: &str, line: &str) -> Result<()> {
    let api = SecretsApi::of_this_pod()?;
    for _ in 0..MAX_ATTEMPTS {
        let secret = api.read(name).await?;
        let mut secret = secret.with_context(|| format!("there is no Secret {name}"))?;
        let encoded = secret["data"][entry].as_str();
        let encoded = encoded.with_context(|| format!("the Secret {name} has no entry {entry}"))?;

        let text = String::from_utf8(BASE64_STANDARD.decode(encoded)?)?;
        if text.lines().any(|existing| existing.trim() == line) {
            return Ok(());
        }

        let extended = format!("{}\n{line}\n", text.trim_end());
        secret["data"][entry] = BASE64_STANDARD.encode(extended).into();
        if api.replace(name, &secret).await? == WriteOutcome::Written {
            return Ok(());
        }
    }
    bail!("the Secret {name} keeps changing; try again")
}

fn empty_secret(name: &str) -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "Secret",
        "metadata": {
            "name": name,
            "labels": { "app.kubernetes.io/name": "actrix-mesh" },
        },
    })
}

/// Adds to the object `secret` the entries that it lacks, and says how many that was.
fn add_missing_entries(secret: &mut Value, secrets: &Entries, certificates: &Entries) -> usize {
    let data = &mut secret["data"];
    let is_missing = |entry: &String| data.get(entry).is_none();

    let missing_secrets = secrets.iter().filter(|(entry, _)| is_missing(entry));
    let mut missing: Vec<_> = missing_secrets.collect();
    if certificates.keys().all(is_missing) {
        missing.extend(certificates);
    }

    for (entry, contents) in &missing {
        data[entry] = BASE64_STANDARD.encode(contents).into();
    }
    missing.len()
}

/// A client of the Kubernetes API, for the Secrets of this pod's namespace.
struct SecretsApi {
    server: Remote,
    /// The value of the `Authorization` header.
    authorization: String,
    /// The path of the namespace's collection of Secrets.
    collection: String,
}

/// What came of writing a Secret.
#[derive(PartialEq)]
enum WriteOutcome {
    Written,
    /// Somebody else wrote the Secret after it was read, so nothing was changed.
    Conflict,
}

/// An answer of the Kubernetes API.
struct Reply {
    status: StatusCode,
    /// This is null if the body is not JSON.
    body: Value,
}

impl Reply {
    fn into_error(self) -> anyhow::Error {
        let status = self.status.as_u16();
        let message = self.body["message"].as_str().unwrap_or_default();
        anyhow!("the Kubernetes API answered {status}: {message}")
    }
}

impl SecretsApi {
    /// Finds the API server and the credentials that Kubernetes gives every pod.
    fn of_this_pod() -> Result<Self> {
        let host = pod_variable("KUBERNETES_SERVICE_HOST")?;
        let port = pod_variable("KUBERNETES_SERVICE_PORT")?;
        let is_ipv6 = host.contains(':');
        let url = if is_ipv6 {
            format!("https://[{host}]:{port}")
        } else {
            format!("https://{host}:{port}")
        };

        let account = Path::new(SERVICE_ACCOUNT_DIR);
        let server = Remote::new(&url, Some(&account.join("ca.crt")))?;
        let token = read_text(&account.join("token"))?;
        let namespace = read_text(&account.join("namespace"))?;

        Ok(Self {
            server,
            authorization: format!("Bearer {}", token.trim()),
            collection: format!("/api/v1/namespaces/{}/secrets", namespace.trim()),
        })
    }

    /// The Secret `name`, or `None` if it does not exist.
    async fn read(&self, name: &str) -> Result<Option<Value>> {
        let path = format!("{}/{name}", self.collection);
        let reply = self.call(Method::GET, &path, String::new()).await?;
        match reply.status {
            status if status.is_success() => Ok(Some(reply.body)),
            StatusCode::NOT_FOUND | StatusCode::CONFLICT => Ok(None),
            _ => Err(reply.into_error()),
        }
    }

    async fn create(&self, secret: &Value) -> Result<WriteOutcome> {
        self.write(Method::POST, &self.collection, secret).await
    }

    /// `secret` carries the version that it was read at, so two writers cannot both succeed.
    async fn replace(&self, name: &str, secret: &Value) -> Result<WriteOutcome> {
        let path = format!("{}/{name}", self.collection);
        self.write(Method::PUT, &path, secret).await
    }

    async fn write(&self, method: Method, path: &str, secret: &Value) -> Result<WriteOutcome> {
        let reply = self.call(method, path, secret.to_string()).await?;
        match reply.status {
            status if status.is_success() => Ok(WriteOutcome::Written),
            StatusCode::CONFLICT => Ok(WriteOutcome::Conflict),
            _ => Err(reply.into_error()),
        }
    }

    async fn call(&self, method: Method, path: &str, body: String) -> Result<Reply> {
        let headers = [
            ("authorization", self.authorization.as_str()),
            ("content-type", "application/json"),
        ];
        let response = self
            .server
            .call(method, path, &headers, body)
            .await
            .context("cannot reach the Kubernetes API")?;

        Ok(Reply {
            status: response.status(),
            body: serde_json::from_slice(response.body()).unwrap_or_default(),
        })
    }
}

/// Reads an environment variable that Kubernetes sets in every pod.
fn pod_variable(name: &str) -> Result<String> {
    env::var(name).with_context(|| format!("{name} is not set; this works only inside a pod"))
}
