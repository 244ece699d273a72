//! Plays a provisioning script, which calls the admin API as `curl` does.

use actrix_tests::{Dev, Endpoint, assert_contains};
use http::Method;
use serde_json::{Value, json};

/// The status and the JSON body of an answer.
#[derive(Debug)]
pub(super) struct Answer {
    pub status: u16,
    pub body: Value,
}

impl Answer {
    /// The body of an answer that must have the status 200.
    #[track_caller]
    pub(super) fn ok(self) -> Value {
        assert_eq!(self.status, 200, "{self:?}");
        self.body
    }

    /// Asserts that this is a failure with `status`, whose message contains `words`.
    #[track_caller]
    pub(super) fn assert_error(&self, status: u16, words: &str) {
        assert_eq!(self.status, status, "{self:?}");
        assert_contains(self.body["error"].as_str().unwrap(), words);
    }
}

/// A caller of the admin API.
pub(super) struct Script {
    pub console: Endpoint,
    /// The bearer token. It is empty before a login.
    pub token: String,
}

/// The console's port.
pub(super) fn console_of(dev: &Dev) -> Endpoint {
    let mut settings = dev.settings.iter();
    let address = settings.find_map(|setting| setting.strip_prefix("console.listen="));
    Endpoint::new(address.unwrap(), &dev.secret)
}

impl Script {
    pub(super) fn anonymous(dev: &Dev) -> Self {
        Self {
            console: console_of(dev),
            token: String::new(),
        }
    }

    /// A script that has logged in with the token that `dev` made.
    pub(super) async fn logged_in(dev: &Dev) -> Self {
        let mut script = Self::anonymous(dev);
        script.log_in(&dev.secret_file("console")).await.ok();
        script
    }

    /// Tries a password, and keeps the bearer token if it is given one.
    pub(super) async fn log_in(&mut self, password: &str) -> Answer {
        let body = json!({ "password": password });
        let answer = self.send("POST /auth/login", &body).await;
        if let Some(token) = answer.body["token"].as_str() {
            self.token = token.to_owned();
        }
        answer
    }

    /// Makes a request without a body. `route` is a method and a path below `/admin/api`.
    pub(super) async fn call(&self, route: &str) -> Answer {
        self.send(route, "").await
    }

    /// Makes a request with a body, which is usually JSON.
    pub(super) async fn send(&self, route: &str, body: impl ToString) -> Answer {
        let (method, path) = route.split_once(' ').unwrap();
        let method: Method = method.parse().unwrap();
        let path = format!("/admin/api{path}");
        let bearer = format!("Bearer {}", self.token);
        let headers = [("authorization", bearer.trim())];

        let reply = self.console.call(method, &path, &headers, body.to_string());
        let reply = reply.await;
        let body = serde_json::from_slice(reply.body());
        Answer {
            status: reply.status().as_u16(),
            body: body.unwrap_or_else(|_| panic!("{route}: {reply:?}")),
        }
    }
}
