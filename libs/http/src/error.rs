//! Turning hyper-util's errors into ones that tell a person what went wrong.
//!
//! hyper-util's own messages name only the step that failed, such as "client error (Connect)".
//! Callers print one line, so these errors show the cause that lies beneath the step.

use std::{error::Error, fmt, io};

use hyper_util::client::legacy::Error as ClientError;

/// Describes a failure to connect by the operating system's or TLS's own error.
pub(crate) fn from_connect(error: &(dyn Error + 'static)) -> io::Error {
    let mut cause = error;
    loop {
        if let Some(io_error) = cause.downcast_ref::<io::Error>() {
            return io::Error::new(io_error.kind(), io_error.to_string());
        }
        match cause.source() {
            Some(deeper) => cause = deeper,
            None => return io::Error::other(cause.to_string()),
        }
    }
}

/// Describes a request that got no response.
pub(crate) fn from_request(error: ClientError) -> io::Error {
    if error.is_connect() {
        from_connect(&error)
    } else {
        io::Error::other(RequestError(error))
    }
}

/// A request that failed on an open connection. It reads as the HTTP error that it wraps.
#[derive(Debug)]
struct RequestError(ClientError);

impl fmt::Display for RequestError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.source() {
            Some(cause) => write!(formatter, "{cause}"),
            None => write!(formatter, "{}", self.0),
        }
    }
}

impl Error for RequestError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.0.source()?.source()
    }
}
