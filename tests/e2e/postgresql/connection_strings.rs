//! A connection string means what it means to psql: its forms, its hosts, and its defaults.

use std::net::TcpListener;

use actrix_tests::{Certificates, Postgres, assert_contains, free_port};

use super::beside_psql::{Clients, LOG_LOGINS};

const ROLES: &str = r#"
    CREATE USER only_tls PASSWORD 'pg-hunter2' IN ROLE mesh;
    CREATE USER only_plain PASSWORD 'pg-hunter2' IN ROLE mesh;
    CREATE USER "o d@d" PASSWORD 'p@:/?+ ''\é' IN ROLE mesh;
    CREATE USER asking PASSWORD 'why?#not' IN ROLE mesh;"#;

const ACCESS_RULES: &str = r#"
    local all all scram-sha-256
    hostssl all only_tls all scram-sha-256
    hostnossl all only_plain all scram-sha-256
    host all mesh,asking,"o d@d" all scram-sha-256"#;

const FORMS: &str = r"
    tls     | $IP
    tls     | $NAME?application_name=a%20b+c
    tls     | $IP?fallback_application_name=x&application_name=y
    tls     | postgresql://$LOGIN@localhost:$PORT
    tls     | postgres://$LOGIN@[::1]:$PORT/mesh
    tls     | postgres://%6desh:pg%2Dhunter2@%6cocalhost:$PORT/m%65sh?ssl%6dode=pr%65fer
    tls     | postgres://o%20d%40d:p%40%3A%2F%3F+%20'%5C%C3%A9@localhost:$PORT/mesh
    tls     | postgres://asking:why?#not@localhost:$PORT/mesh
    tls     | postgres:///mesh?host=localhost&port=$PORT&user=mesh&password=pg-hunter2
    tls     | postgres://$LOGIN@:$PORT?host=::1
    tls     | postgres://x:y@x.invalid:1/x?host=::1&port=$PORT&$ACCOUNT&dbname=mesh
    tls     | postgres://$LOGIN@x.invalid:$PORT/mesh?hostaddr=127.0.0.1
    tls     | postgres://$LOGIN@/mesh?hostaddr=::1&port=$PORT
    plain   | postgres://$LOGIN@$ENCODED_SOCKET:$PORT/mesh
    plain   | postgres://$LOGIN@/mesh?host=$SOCKET&port=$PORT&sslmode=verify-full
    tls     | host=localhost port=$PORT user=mesh password=pg-hunter2
    tls     | host = ::1  port ='$PORT' user=o\ d@d password='p@:/?+ \'\\é' dbname=mesh
    plain   | host=$SOCKET port=$PORT user=x user=mesh password=pg-hunter2 options=''
    tls     | $IP?keepalives=1&keepalives_idle=9&keepalives_interval=3&keepalives_count=2
    tls     | $IP?keepalives=0&tcp_user_timeout=9000&connect_timeout=0&client_encoding=UTF8
    tls     | $IP?gssencmode=disable&krbsrvname=x&sslcompression=0&sslsni=0&replication=off
    tls     | $IP?options=-c%20work_mem%3D8MB
    refused | $IP?options=-c%20no_such_setting%3D1
    refused | $IP?no_such_parameter=1
    refused | $IP?sslmode
    refused | $IP?port=65536
    refused | $IP?port=$PORT,$PORT
    refused | $IP?application_name=%00
    refused | $IP?dbname=missing
    refused | $IP?password=wrong
    refused | $IP?gssencmode=require
    refused | postgres://$LOGIN@[::1:$PORT/mesh
    refused | host=localhost port=$PORT user=mesh password='pg-hunter2";

const MODES: &str = "
    plain   | $IP?sslmode=disable
    plain   | $IP?sslmode=allow
    tls     | $IP?sslmode=prefer
    tls     | $IP?sslmode=require&sslrootcert=$CA
    tls     | $IP?ssl=true&sslrootcert=$CA
    tls     | $IP?requiressl=1&sslrootcert=$CA
    tls     | $IP?ssl_max_protocol_version=TLSv1.2
    tls     | $IP?ssl_min_protocol_version=TLSv1.3
    tls     | $IP?channel_binding=require
    refused | $IP?channel_binding=require&sslmode=disable
    refused | $IP?sslmode=maybe
    refused | $IP?user=only_tls&sslmode=disable
    tls     | $IP?user=only_tls&sslmode=allow
    plain   | $IP?user=only_plain
    refused | $IP?user=only_plain&sslmode=require&sslrootcert=$CA
    # The standby has no TLS.
    plain   | $IP?port=$STANDBY&sslmode=prefer
    refused | $IP?port=$STANDBY&sslmode=require&sslrootcert=$CA
    refused | $IP?port=$STANDBY&sslmode=verify-full&sslrootcert=$CA
    # `require` verifies the certificate.
    tls/refused | $IP?sslmode=require";

const HOSTS: &str = "
    tls     | postgres://$LOGIN@127.0.0.1:$CLOSED,[::1]:$PORT/mesh
    tls     | postgres://$LOGIN@127.0.0.1:$SILENT,127.0.0.1:$PORT/mesh?connect_timeout=2
    tls     | postgres://$LOGIN@/mesh?host=$DIR,localhost&port=$PORT
    # psql 15 does not know this parameter.
    refused/tls | postgres://$LOGIN@127.0.0.1:$CLOSED,[::1]:$PORT?load_balance_hosts=random
    refused | postgres://$LOGIN@127.0.0.1:$CLOSED,[::1]:$CLOSED/mesh
    plain   | $BOTH
    plain   | $BOTH?target_session_attrs=any
    tls     | $BOTH?target_session_attrs=read-write
    tls     | $BOTH?target_session_attrs=primary
    plain   | $BOTH?target_session_attrs=read-only
    tls     | $IP?target_session_attrs=prefer-standby
    refused | $IP?target_session_attrs=standby
    refused | $IP?target_session_attrs=read-only
    refused | $IP?target_session_attrs=read-write&port=$STANDBY
    # A host that refuses the login ends the search.
    refused | $BOTH?user=only_tls";

const PRIMARY_FIRST: &str = "
    plain   | $BOTH?target_session_attrs=standby&port=$PORT,$STANDBY
    plain   | $BOTH?target_session_attrs=prefer-standby&port=$PORT,$STANDBY";

const DEFAULTS: &str = "
    tls     | postgres:// | PGHOST=::1 PGPORT=$PORT PGUSER=mesh PGPASSWORD=pg-hunter2
    tls     | user=asking host=::1 password=why?#not | PGPORT=$PORT PGDATABASE=mesh PGAPPNAME=x
    tls     | $IP | PGHOST=::1 PGPORT=$CLOSED PGUSER=x PGPASSWORD=x PGDATABASE=x
    plain   | $IP | PGSSLMODE=disable
    tls     | $IP?sslmode=prefer | PGSSLMODE=disable
    tls     | $IP | PGSSLMODE=verify-full PGSSLROOTCERT=$CA
    refused | $IP?port=$STANDBY | PGREQUIRESSL=1
    refused | $IP | PGOPTIONS=-cno_such_setting=1
    tls     | $BOTH | PGTARGETSESSIONATTRS=primary
    tls     | postgres://mesh@localhost:$PORT
    tls     | postgres://o%20d%40d@[::1]:$PORT/mesh
    refused | postgres://mesh@127.0.0.1:$PORT
    refused | postgres://mesh@localhost:$PORT | PGPASSWORD=wrong
    tls     | postgres://mesh@127.0.0.1:$PORT?passfile=any-host
    tls     | postgres://mesh@127.0.0.1:$PORT | PGPASSFILE=any-host
    refused | postgres://mesh@127.0.0.1:$PORT | PGPASSFILE=readable-by-all
    plain   | service=mesh
    plain   | postgres:// | PGSERVICE=mesh PGSSLMODE=prefer
    tls     | postgres://?service=mesh&sslmode=prefer
    refused | $IP?service=missing";

/// Writes the password files and the service file that [`DEFAULTS`] uses.
fn write_home(clients: &Clients) {
    let passwords = "# A comment\n\
        localhost:1:*:*:wrong\n\
        localhost:$PORT:mesh:mesh:pg-hunter2\n\
        \\:\\:1:*:*:o d@d:p@\\:/?+ '\\\\é\n";
    clients.write(".pgpass", 0o600, passwords);
    clients.write("any-host", 0o600, "*:*:*:*:pg-hunter2\r\n");
    clients.write("readable-by-all", 0o644, "*:*:*:*:pg-hunter2\n");

    let services = "[other]\nport=1\n\n\
        [mesh]\n# A comment\nhost=localhost\nport=$PORT\nuser=mesh\nsslmode=disable\n\
        [last]\nuser=x\n";
    clients.write(".pg_service.conf", 0o644, services);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_string_means_what_it_means_to_psql() {
    let certificates = Certificates::generate();
    let [log_logins, log_address] = LOG_LOGINS;
    let settings = [
        log_logins,
        log_address,
        "listen_addresses=127.0.0.1,::1",
        "fsync=off",
    ];
    let primary = Postgres::start_with(Some(&certificates), &settings).await;
    primary.database("mesh").await;
    primary.query("mesh", ROLES).await;
    primary.write_access_rules(ACCESS_RULES);
    primary.reload().await;

    let mut clients = Clients::of(&primary);
    let migrated = clients.run_ours("$IP", "");
    assert_eq!(migrated.code, 0, "{migrated:?}");
    let standby = primary.start_standby(&settings).await;
    // Connections wait in this listener's queue, and get no answer.
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();

    let socket = primary.directory().display().to_string();
    let both = format!("127.0.0.1:{},127.0.0.1:{}", standby.port, primary.port);
    clients.define("$BOTH", format!("postgres://$LOGIN@{both}/mesh"));
    clients.define("$LOGIN", "mesh:pg-hunter2");
    clients.define("$ACCOUNT", "user=mesh&password=pg-hunter2");
    clients.define("$ENCODED_SOCKET", socket.replace('/', "%2F"));
    clients.define("$SOCKET", socket);
    clients.define("$STANDBY", standby.port);
    clients.define("$SILENT", silent.local_addr().unwrap().port());
    clients.define("$CLOSED", free_port());
    clients.define("$CA", certificates.path("ca.crt"));
    write_home(&clients);

    let table = [FORMS, MODES, HOSTS, DEFAULTS].join("\n");
    clients.compare(&[&standby, &primary], &table);
    clients.compare(&[&primary, &standby], PRIMARY_FIRST);

    let ca_file = format!("store.ca_file={}", certificates.path("ca.crt"));
    let contradiction = clients.run_ours("$IP?sslmode=disable", &ca_file);
    assert_eq!(contradiction.code, 0, "{contradiction:?}");
    assert_contains(
        contradiction.stderr,
        "warning: store.url: sslmode=disable contradicts store.ca_file",
    );
    let without_tls = clients.run_ours("$IP?port=$STANDBY", &ca_file);
    assert!(
        without_tls.failed_with("does not offer TLS"),
        "{without_tls:?}"
    );
    let unexpectedly_plain = clients.run_ours("$IP?port=$STANDBY&sslrootcert=$CA", "");
    assert_eq!(unexpectedly_plain.code, 0, "{unexpectedly_plain:?}");
    assert_contains(unexpectedly_plain.stderr, "add sslmode=verify-full");

    let unsupported = clients.run_ours("$IP?requirepeer=postgres", "");
    assert!(unsupported.failed_with("requirepeer"), "{unsupported:?}");
}
