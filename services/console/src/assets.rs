//! The files of the page, which are compiled into the binary from `web/`.

use axum::{Router, http::header::CONTENT_TYPE, routing::get};

/// One file of the page.
struct Asset {
    /// The path in its URL.
    path: &'static str,
    content_type: &'static str,
    contents: &'static str,
}

/// The asset of a JavaScript module, which has the same path in its URL as under `web/`.
macro_rules! script {
    ($path:literal) => {
        Asset {
            path: $path,
            content_type: "text/javascript",
            contents: include_str!(concat!("../web", $path)),
        }
    };
}

const ASSETS: &[Asset] = &[
    Asset {
        path: "/",
        content_type: "text/html; charset=utf-8",
        contents: include_str!("../web/index.html"),
    },
    Asset {
        path: "/console.css",
        content_type: "text/css",
        contents: include_str!("../web/console.css"),
    },
    script!("/console.js"),
    script!("/pages.js"),
    script!("/parts.js"),
    script!("/pages/actors.js"),
    script!("/pages/audit.js"),
    script!("/pages/explain.js"),
    script!("/pages/history.js"),
    script!("/pages/keys.js"),
    script!("/pages/manufacturers.js"),
    script!("/pages/overview.js"),
    script!("/pages/pager.js"),
    script!("/pages/realms.js"),
    script!("/pages/relay.js"),
];

/// A route for each file. None needs a login, because the files hold nothing about the mesh.
pub(crate) fn routes() -> Router {
    let mut router = Router::new();
    for asset in ASSETS {
        let serve = move || async move { ([(CONTENT_TYPE, asset.content_type)], asset.contents) };
        router = router.route(asset.path, get(serve));
    }
    router
}
