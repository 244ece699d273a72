//! What connection strings mean, as far as that shows without a server. The end-to-end suite
//! compares the rest with psql.

use std::{fs, path::Path, time::Duration};

use super::{
    defaults::Environment, options::Options, password_file, tls_options::SslMode,
    warnings::Warnings,
};

fn parse(text: &str) -> Options {
    Options::parse(text, None, &Environment::default()).unwrap()
}

fn hosts_of(options: &Options) -> String {
    let hosts: Vec<String> = options.hosts.iter().map(ToString::to_string).collect();
    hosts.join(" ")
}

#[test]
fn hosts_and_ports_are_paired() {
    let rows = [
        ["postgres://a", "a:5432"],
        ["postgres://a:1,b,[::1]:3/db", "a:1 b:5432 [::1]:3"],
        ["postgres://a:1/db?host=b,c", "b:1 c:1"],
        ["postgres://%2Frun%2Fpg:7/db", "/run/pg/.s.PGSQL.7"],
        ["hostaddr=10.0.0.1,::1 port=1,2", "10.0.0.1:1 [::1]:2"],
    ];
    for [text, hosts] in rows {
        assert_eq!(hosts_of(&parse(text)), hosts, "{text}");
    }
}

#[test]
fn without_a_host_the_local_socket_is_meant() {
    let options = parse("postgres://me@");

    assert!(hosts_of(&options).ends_with("/.s.PGSQL.5432"));
    assert_eq!(options.hosts[0].name_in_password_file(), "localhost");
    assert_eq!(options.login.database, "me");
}

#[test]
fn what_libpq_refuses_but_has_only_one_meaning_is_read() {
    let options = parse("Postgres://me:p@s%s@db/x?&sslmode=Verify-Full&options=-c%20a=b&");
    assert_eq!(options.login.password.as_deref(), Some("p@s%s"));
    assert_eq!(options.login.server_arguments.as_deref(), Some("-c a=b"));
    assert_eq!(options.tls.mode, SslMode::VerifyFull);

    let options = parse("postgres://db?user=me@example");
    assert_eq!(options.login.user, "me@example");
    assert_eq!(hosts_of(&options), "db:5432");
}

#[test]
fn a_parameter_that_cannot_be_honoured_is_refused_by_name() {
    let parameters = [
        "client_encoding=LATIN1",
        "connect_timeout=soon",
        "gssencmode=require",
        "hostaddr=db",
        "pool_size=3",
        "replication=database",
        "require_auth=scram-sha-256",
        "requirepeer=postgres",
        "service=missing",
        "ssl_max_protocol_version=TLSv1.1",
        "sslcertmode=require",
        "sslmode=maybe",
        "sslnegotiation=direct",
        "target_session_attrs=fastest",
    ];
    for parameter in parameters {
        let text = format!("postgres://me@db?{parameter}");
        let problem = Options::parse(&text, None, &Environment::default()).err();

        let (name, _) = parameter.split_once('=').unwrap();
        assert!(problem.unwrap().contains(name), "{parameter}");
    }
}

#[test]
fn a_ca_file_makes_tls_required_unless_it_is_disabled() {
    let mode_of = |text: &str| {
        let ca_file = Some(Path::new("ca.pem"));
        let options = Options::parse(text, ca_file, &Environment::default());
        options.unwrap().tls.mode
    };

    assert_eq!(parse("user=me").tls.mode, SslMode::Prefer);
    assert_eq!(mode_of("user=me"), SslMode::VerifyFull);
    assert_eq!(mode_of("user=me sslmode=prefer"), SslMode::VerifyFull);
    assert_eq!(mode_of("user=me sslmode=verify-ca"), SslMode::VerifyCa);
    assert_eq!(mode_of("user=me sslmode=disable"), SslMode::Disable);
}

#[test]
fn the_string_comes_before_the_ca_file_and_that_before_the_variable() {
    let mut environment = Environment::default();
    let variables = &mut environment.variables;
    variables.insert("PGSSLROOTCERT".to_owned(), "variable".to_owned());
    let authorities = |text: &str, ca_file: Option<&str>| {
        let options = Options::parse(text, ca_file.map(Path::new), &environment).unwrap();
        options
            .tls
            .authorities
            .path()
            .unwrap()
            .display()
            .to_string()
    };

    let named = "user=me sslrootcert=string";
    assert_eq!(authorities(named, Some("setting")), "string");
    assert_eq!(authorities("user=me", Some("setting")), "setting");
    assert_eq!(authorities("user=me", None), "variable");
}

#[test]
fn connect_timeout_is_bounded_on_both_sides() {
    for [given, seconds] in [[1, 2], [7, 7], [0, 120], [-1, 120], [9999, 120]] {
        let options = parse(&format!("user=me connect_timeout={given}"));
        assert_eq!(options.connect_timeout, Duration::from_secs(seconds as u64));
    }
}

#[test]
fn each_host_has_its_own_line_in_the_password_file() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("pgpass");
    let lines = "#a:*:*:*:comment\na:1:*:*:other port\na:*:*:me:a\\:b\\\\\n\\:\\:1:*:*:*:six\n";
    actrix_host::write_private(&file, lines.as_bytes()).unwrap();
    let options = parse(&format!("host=a,::1,c user=me passfile={}", file.display()));
    let warnings = Warnings::about("store.url");
    let password =
        |index: usize| password_file::look_up(&options.login, &options.hosts[index], &warnings);

    assert_eq!(password(0).as_deref(), Some("a:b\\"));
    assert_eq!(password(1).as_deref(), Some("six"));
    assert_eq!(password(2), None);

    fs::remove_file(&file).unwrap();
    assert_eq!(password(0), None);
}
