//! What the `ssl*` parameters ask for.

use std::path::{Path, PathBuf};

use rustls::{SupportedProtocolVersion, version};

use super::{defaults::Environment, parameters::Parameters};

/// `sslmode`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SslMode {
    Disable,
    /// Plain text is tried first, and then TLS.
    Allow,
    /// TLS is tried first, and then plain text.
    Prefer,
    /// TLS is demanded, with a certificate from a trusted authority.
    VerifyCa,
    /// The certificate must also name the host. Unlike libpq's, `require` means this too.
    VerifyFull,
}

const MODES: &[(&str, SslMode)] = &[
    ("disable", SslMode::Disable),
    ("allow", SslMode::Allow),
    ("prefer", SslMode::Prefer),
    ("require", SslMode::VerifyFull),
    ("verify-ca", SslMode::VerifyCa),
    ("verify-full", SslMode::VerifyFull),
];

/// The names of the versions of TLS, each with its minor number.
const VERSIONS: &[(&str, u8)] = &[("TLSv1", 0), ("TLSv1.1", 1), ("TLSv1.2", 2), ("TLSv1.3", 3)];

impl SslMode {
    pub(super) fn demands_tls(self) -> bool {
        matches!(self, Self::VerifyCa | Self::VerifyFull)
    }
}

/// Where one of the files for TLS is looked for.
pub(super) enum FileChoice {
    /// A parameter names this path.
    Named(PathBuf),
    /// libpq's default in the home directory, which need not exist.
    Default(PathBuf),
    Nowhere,
}

impl FileChoice {
    fn read(parameters: &Parameters, name: &str, default: Option<PathBuf>) -> Self {
        if let Some(path) = parameters.text(name) {
            return Self::Named(path.into());
        }
        default.map_or(Self::Nowhere, Self::Default)
    }

    pub(super) fn path(&self) -> Option<&Path> {
        match self {
            Self::Named(path) | Self::Default(path) => Some(path),
            Self::Nowhere => None,
        }
    }
}

/// How a connection is encrypted, and whom it trusts.
pub(super) struct TlsOptions {
    pub mode: SslMode,
    /// `sslrootcert`. This is `Nowhere` for its value `system`.
    pub authorities: FileChoice,
    /// `sslcrl`.
    pub revocation_list: FileChoice,
    /// `sslcrldir`.
    pub revocation_directory: FileChoice,
    /// `sslcert`.
    pub certificate: FileChoice,
    /// `sslkey`.
    pub key: FileChoice,
    pub versions: Vec<&'static SupportedProtocolVersion>,
    /// `sslsni`.
    pub sends_host_name: bool,
    /// `sslnegotiation=direct`: TLS starts without the server being asked first.
    pub is_direct: bool,
}

impl TlsOptions {
    /// `has_ca_file` says that `store.ca_file` is set, which demands TLS unless it is disabled.
    pub(super) fn read(
        parameters: &Parameters,
        has_ca_file: bool,
        environment: &Environment,
    ) -> Result<Self, String> {
        let file = |name: &str, default: &str| {
            let default = environment.in_home(&format!(".postgresql/{default}"));
            FileChoice::read(parameters, name, default)
        };

        let trusts_system = parameters.text("sslrootcert") == Some("system");
        let mode = match parameters.choice("sslmode", MODES)? {
            None | Some(SslMode::VerifyFull) if trusts_system => SslMode::VerifyFull,
            Some(_) if trusts_system => {
                return Err("sslrootcert=system needs sslmode=verify-full".to_owned());
            }
            None | Some(SslMode::Allow | SslMode::Prefer) if has_ca_file => SslMode::VerifyFull,
            Some(mode) => mode,
            None => SslMode::Prefer,
        };

        let negotiations = [("postgres", false), ("direct", true)];
        let is_direct = parameters.choice("sslnegotiation", &negotiations)? == Some(true);
        if is_direct && !mode.demands_tls() {
            return Err("sslnegotiation=direct needs sslmode=require or stricter".to_owned());
        }

        let mut options = Self {
            mode,
            authorities: file("sslrootcert", "root.crt"),
            revocation_list: file("sslcrl", "root.crl"),
            revocation_directory: FileChoice::read(parameters, "sslcrldir", None),
            certificate: file("sslcert", "postgresql.crt"),
            key: file("sslkey", "postgresql.key"),
            versions: versions(parameters)?,
            sends_host_name: parameters.number::<i32>("sslsni")? != Some(0),
            is_direct,
        };

        if trusts_system {
            options.authorities = FileChoice::Nowhere;
        }
        if parameters.text("sslcrldir").is_some() {
            options.revocation_list = FileChoice::read(parameters, "sslcrl", None);
        }
        let certificate_modes = [("disable", false), ("allow", true)];
        if parameters.choice("sslcertmode", &certificate_modes)? == Some(false) {
            options.certificate = FileChoice::Nowhere;
        }
        Ok(options)
    }

    /// Whether `sslrootcert` or `sslcert` is given, which shows that the user expects TLS.
    pub(super) fn names_a_certificate(&self) -> bool {
        matches!(self.authorities, FileChoice::Named(_))
            || matches!(self.certificate, FileChoice::Named(_))
    }
}

/// The versions of TLS that rustls has and the parameters allow.
fn versions(parameters: &Parameters) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    let oldest = parameters.choice("ssl_min_protocol_version", VERSIONS)?;
    let newest = parameters.choice("ssl_max_protocol_version", VERSIONS)?;
    let allowed = oldest.unwrap_or(u8::MIN)..=newest.unwrap_or(u8::MAX);

    let mut versions = Vec::new();
    if allowed.contains(&3) {
        versions.push(&version::TLS13);
    }
    if allowed.contains(&2) {
        versions.push(&version::TLS12);
    }

    if versions.is_empty() {
        return Err(
            "ssl_max_protocol_version must be at least TLSv1.2, and at least \
                    ssl_min_protocol_version"
                .to_owned(),
        );
    }
    Ok(versions)
}
