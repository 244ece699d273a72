//! The files of the page, which are compiled into the binary from `web/`.

use axum::{Router, http::header::CONTENT_TYPE, routing::get};

/// One file of the page.
struct Asset {
    /// The path in its URL.
    path: &'static str,
    content_type: &'static str,
    contents: &'static str,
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
    Asset {
        path: "/console.js",
        content_type: "text/javascript",
        contents: include_str!("../web/console.js"),
    },
    Asset {
        path: "/pages.js",
        content_type: "text/javascript",
        contents: include_str!("../web/pages.js"),
    },
    Asset {
        path: "/parts.js",
        content_type: "text/javascript",
        contents: include_str!("../web/parts.js"),
    },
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
