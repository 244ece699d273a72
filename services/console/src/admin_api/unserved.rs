//! The answers to the routes of actrix's admin API that the mesh does not serve.
//!
//! They say what to use instead. They hold nothing about this mesh, and so need no login.

use axum::{
    http::{Method, StatusCode},
    routing::any,
};

use super::{error::ApiError, request::Routes};

/// Some routes that are not served, and what stands in for them.
struct Unserved {
    paths: &'static [&'static str],
    /// This completes the sentence "Actrix Mesh does not serve this route: ...".
    advice: &'static str,
}

const UNSERVED: &[Unserved] = &[
    Unserved {
        paths: &["/mfr/{id}/verify", "/mfr/{id}/challenge"],
        advice: "it does not look at GitHub. Check the applicant yourself, and then use \
                 POST /admin/api/mfr/admin/ID/approve",
    },
    Unserved {
        paths: &["/mfr/pkg/nonce", "/mfr/pkg/publish"],
        advice: "publish with `actr registry publish`, to /mfr/pkg on the public port",
    },
    Unserved {
        paths: &[
            "/capabilities",
            "/node",
            "/node/services",
            "/platform",
            "/services/{name}",
        ],
        advice: "use `actrix-mesh status --json`",
    },
    Unserved {
        paths: &["/node/shutdown", "/node/restart"],
        advice: "stop or restart it with systemd or Kubernetes; it drains on SIGTERM",
    },
    Unserved {
        paths: &["/node/reload"],
        advice: "it reads changed secrets and certificates by itself; restart it for new settings",
    },
    Unserved {
        paths: &["/network/probe/{port}"],
        advice: "use `actrix-mesh check`, which tries the ports as an actor does",
    },
    Unserved {
        paths: &["/metrics/timeseries"],
        advice: "have Prometheus scrape /metrics on the port that ops.listen sets",
    },
    Unserved {
        paths: &["/config-file", "/registry", "/config/{*rest}"],
        advice: "`actrix-mesh config` shows the settings; to change one, edit the settings file \
                 or the chart's values, and restart",
    },
    Unserved {
        paths: &["/services/{name}/keys"],
        advice: "use `actrix-mesh keys list`",
    },
    Unserved {
        paths: &["/services/{name}/keys/cleanup"],
        advice: "it deletes old keys by itself; `actrix-mesh keys list` shows those that are left",
    },
];

/// A route that answers 501 for each of [`UNSERVED`].
pub(super) fn routes() -> Routes {
    let mut routes = Routes::new();
    for unserved in UNSERVED {
        let refuse = move || async move {
            let reason = format!("Actrix Mesh does not serve this route: {}", unserved.advice);
            ApiError::new(StatusCode::NOT_IMPLEMENTED, reason)
        };
        for path in unserved.paths {
            routes = routes.route(path, any(refuse));
        }
    }
    routes
}

/// Answers a path that actrix does not have either.
pub(super) async fn unknown_route() -> ApiError {
    ApiError::not_found(
        "there is no such route; this API has /auth/login, /realms and /mfr, \
         and `actrix-mesh --help` shows what else an operator can do",
    )
}

/// Answers a method that a route does not take.
pub(super) async fn wrong_method(method: Method) -> ApiError {
    let reason = format!("this route does not take {method}; the Allow header lists what it takes");
    ApiError::new(StatusCode::METHOD_NOT_ALLOWED, reason)
}
