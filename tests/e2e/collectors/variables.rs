//! Tests which settings OpenTelemetry's standard variables lead to.

use actrix_tests::{Cli, Output, assert_contains};

/// Runs `config show` with `given`: `OTEL_*` variables and settings, with spaces between them.
///
/// `OTLP_` is short for `OTEL_EXPORTER_OTLP_`.
fn show(given: &str) -> Output {
    let mut command = Cli::new([]).command("config show");
    for word in given.split_whitespace() {
        let word = word.replace("OTLP_", "OTEL_EXPORTER_OTLP_");
        match word.split_once('=') {
            Some((name, value)) if name.starts_with("OTEL_") => command.env(name, value),
            _ => command.args(["--set", &word]),
        };
    }
    Cli::output(&mut command)
}

/// Asserts that `given` leads to each of these lines of the `telemetry` section, and to no warning.
#[track_caller]
fn assert_shown(given: &str, lines: &[&str]) {
    let output = show(given);
    assert_eq!(output.stderr, "", "{given}");

    let (_, section) = output.stdout.split_once("[telemetry]").unwrap();
    for line in lines {
        assert_contains(section, &format!("\n{line}\n"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_variable_fills_its_setting_and_the_one_for_traces_comes_first() {
    assert_shown(
        "OTLP_ENDPOINT=https://a OTLP_TRACES_ENDPOINT=https://b/spans OTLP_PROTOCOL=grpc \
         OTLP_TRACES_PROTOCOL=HTTP/protobuf OTLP_TIMEOUT=2500 OTLP_TRACES_TIMEOUT= \
         OTLP_COMPRESSION=gzip OTLP_CERTIFICATE=/ca OTLP_CLIENT_CERTIFICATE=/crt \
         OTLP_TRACES_CLIENT_KEY=/key OTEL_SERVICE_NAME=edge OTEL_RESOURCE_ATTRIBUTES=a=1",
        &[
            r#"otlp_endpoint = "https://a""#,
            r#"otlp_traces_endpoint = "https://b/spans""#,
            r#"otlp_protocol = "http/protobuf""#,
            r#"otlp_timeout = "2s 500ms""#,
            r#"otlp_compression = "gzip""#,
            r#"ca_file = "/ca""#,
            r#"cert_file = "/crt""#,
            r#"key_file = "/key""#,
            r#"service_name = "edge""#,
            r#"resource_attributes = "a=1""#,
        ],
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_variables_choose_the_collector_or_none() {
    for (given, endpoint) in [
        ("OTLP_ENDPOINT=a:4317", "https://a:4317"),
        ("OTLP_ENDPOINT=a:4317 OTLP_INSECURE=true", "http://a:4317"),
        ("OTLP_ENDPOINT=http://a OTEL_SDK_DISABLED=false", "http://a"),
        ("OTLP_ENDPOINT=http://a OTEL_SDK_DISABLED=TRUE", ""),
        ("OTLP_ENDPOINT=http://a OTEL_TRACES_EXPORTER=none", ""),
        ("OTEL_TRACES_EXPORTER=otlp", "http://localhost:4318"),
        (
            "OTEL_TRACES_EXPORTER=otlp OTLP_PROTOCOL=grpc",
            "http://localhost:4317",
        ),
    ] {
        assert_shown(given, &[&format!("otlp_endpoint = {endpoint:?}")]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_sampler_is_a_ratio_and_a_choice_about_parents() {
    for (sampler, ratio, follows_parent) in [
        ("always_on", "1.0", false),
        ("always_off", "0.0", false),
        ("traceidratio", "0.25", false),
        ("parentbased_always_on", "1.0", true),
        ("parentbased_always_off", "0.0", true),
        ("parentbased_traceidratio", "0.25", true),
    ] {
        assert_shown(
            &format!("OTEL_TRACES_SAMPLER={sampler} OTEL_TRACES_SAMPLER_ARG=0.25"),
            &[
                &format!("sample_ratio = {ratio}"),
                &format!("follow_parent = {follows_parent}"),
            ],
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn our_own_settings_win() {
    assert_shown(
        "telemetry.otlp_endpoint=http://own:4317 OTLP_TRACES_ENDPOINT=http://other:4318 \
         OTLP_PROTOCOL=http/protobuf telemetry.sample_ratio=0.5 OTEL_TRACES_SAMPLER=always_off \
         telemetry.otlp_compression=none OTLP_COMPRESSION=gzip",
        &[
            r#"otlp_endpoint = "http://own:4317""#,
            r#"otlp_traces_endpoint = """#,
            r#"otlp_protocol = "auto""#,
            r#"otlp_compression = "none""#,
            "sample_ratio = 0.5",
            "follow_parent = true",
        ],
    );

    let output = show("telemetry.otlp_endpoint=http://own OTEL_SDK_DISABLED=true");
    assert_contains(output.stdout, "http://own");
    assert_contains(output.stderr, "OTEL_SDK_DISABLED is ignored");

    let own = "telemetry.otlp_endpoint=http://own";
    let output = show(&format!(
        "{own} OTLP_ENDPOINT=https://other OTLP_HEADERS=key=1 OTLP_CERTIFICATE=/other.crt"
    ));
    assert_eq!(output.stdout, show(own).stdout);
    assert_contains(output.stderr, "OTEL_EXPORTER_OTLP_HEADERS is ignored");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unusable_variable_is_ignored_with_a_warning() {
    let defaults = show("").stdout;
    for given in [
        "OTLP_ENDPOINT=ftp://me:hunter2@a",
        "OTLP_PROTOCOL=thrift",
        "OTLP_HEADERS=hunter2",
        "OTLP_TIMEOUT=-1",
        "OTLP_COMPRESSION=zstd",
        "OTLP_CLIENT_KEY=/key",
        "OTEL_RESOURCE_ATTRIBUTES=nameless",
        "OTEL_TRACES_SAMPLER=xray",
        "OTEL_TRACES_SAMPLER_ARG=2 OTEL_TRACES_SAMPLER=parentbased_traceidratio",
        "OTEL_TRACES_EXPORTER=zipkin",
        "OTEL_SDK_DISABLED=1",
    ] {
        let output = show(given);
        let (name, _) = given.split_once('=').unwrap();

        assert_eq!(output.stdout, defaults, "{given}");
        assert_contains(&output.stderr, &format!("{name} is ignored: "));
        assert!(!output.stderr.contains("hunter2"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn no_header_or_password_is_shown_even_in_an_error() {
    for (given, exit_code) in [
        ("telemetry.otlp_headers=x-api-key=hunter2", 0),
        ("telemetry.otlp_headers=hunter2==", 0),
        ("OTLP_HEADERS=x-api-key=hunter2", 0),
        ("telemetry.otlp_endpoint=https://hunter2@a?key=hunter2", 0),
        ("telemetry.otlp_headers=hunter2", 2),
        ("telemetry.otlp_endpoint=me:hunter2@a", 2),
    ] {
        let output = show(given);
        assert_eq!(output.code, exit_code, "{output:?}");
        assert!(!format!("{output:?}").contains("hunter2"), "{given}");
    }
}
