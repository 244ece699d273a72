//! Keeping the mesh's secrets in a Kubernetes Secret, from inside a pod.
//!
//! They are made here, once, and not by the chart: a render that held secrets would change them at every upgrade.

use std::{collections::BTreeMap, env, path::Path};

use actrix_host::{Remote, read_text};
use anyhow::{Context, Result, bail};
use axum::http::Method;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

const ACCOUNT: &str = "/var/run/secrets/kubernetes.io/serviceaccount";
const CONFLICT_TRIES: usize = 5;

type Entries = BTreeMap<String, String>;

struct Api {
    server: Remote,
    authorization: String,
    secrets: String,
}

impl Api {
    fn in_cluster() -> Result<Self> {
        let variable = |name| {
            env::var(name)
                .with_context(|| format!("{name} is not set; this works only inside a pod"))
        };
        let (host, port) = (
            variable("KUBERNETES_SERVICE_HOST")?,
            variable("KUBERNETES_SERVICE_PORT")?,
        );
        let host = if host.contains(':') {
            format!("[{host}]")
        } else {
            host
        };
        let file =
            |name| read_text(&Path::new(ACCOUNT).join(name)).map(|text| text.trim().to_owned());
        Ok(Self {
            server: Remote::new(
                &format!("https://{host}:{port}"),
                Some(&Path::new(ACCOUNT).join("ca.crt")),
            )?,
            authorization: format!("Bearer {}", file("token")?),
            secrets: format!("/api/v1/namespaces/{}/secrets", file("namespace")?),
        })
    }

    /// `None` if the Secret does not exist, or somebody else has just written it.
    async fn call(
        &self,
        method: Method,
        name: &str,
        body: Option<&Value>,
    ) -> Result<Option<Value>> {
        let headers = [
            ("authorization", self.authorization.as_str()),
            ("content-type", "application/json"),
        ];
        let (path, body) = (
            format!("{}/{name}", self.secrets),
            body.map(Value::to_string).unwrap_or_default(),
        );
        let reply = self
            .server
            .call(method.clone(), path.trim_end_matches('/'), &headers, body)
            .await
            .context("cannot reach the Kubernetes API")?;
        let json: Value = serde_json::from_slice(reply.body()).unwrap_or_default();
        match reply.status().as_u16() {
            200..300 => Ok(Some(json)),
            404 if method == Method::GET => Ok(None),
            409 => Ok(None),
            status => bail!(
                "the Kubernetes API answered {status}: {}",
                json["message"].as_str().unwrap_or("")
            ),
        }
    }
}

/// Adds the entries that the Secret lacks, and says how many. `certificates` are added all together or not at all.
pub(crate) async fn fill_secret(
    name: &str,
    secrets: Entries,
    certificates: Entries,
) -> Result<usize> {
    let api = Api::in_cluster()?;
    for _ in 0..CONFLICT_TRIES {
        let found = api.call(Method::GET, name, None).await?;
        let new = || json!({ "apiVersion": "v1", "kind": "Secret", "metadata": { "name": name, "labels": { "app.kubernetes.io/name": "actrix-mesh" } } });
        let mut secret = found.clone().unwrap_or_else(new);
        let lacks = |entry: &String| secret["data"].get(entry).is_none();
        let certificates = certificates
            .iter()
            .filter(|_| certificates.keys().all(lacks));
        let missing: Vec<_> = secrets
            .iter()
            .filter(|(entry, _)| lacks(entry))
            .chain(certificates)
            .collect();
        missing.iter().for_each(|(entry, value)| {
            secret["data"][entry] = BASE64_STANDARD.encode(value).into()
        });
        // A replacement carries the version that it was read at, so two writers cannot both succeed.
        let (method, target) = if found.is_some() {
            (Method::PUT, name)
        } else {
            (Method::POST, "")
        };
        if missing.is_empty() || api.call(method, target, Some(&secret)).await?.is_some() {
            return Ok(missing.len());
        }
    }
    bail!("the Secret {name} keeps changing; try again")
}
