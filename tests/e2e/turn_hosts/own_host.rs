//! Gives a test a host of its own, with several addresses and a hosts file that it may change.

use std::{env, fs, process::Command};

use actrix_tests::Cli;
use tempfile::TempDir;

/// This variable is set only in a test that runs on its own host.
const MARKER: &str = "TEST_ON_OWN_HOST";

/// Sets the new namespaces up and runs the other arguments. The first one is a scratch directory.
///
/// No interface leads out of the host, and names are looked up only in its hosts file.
const SET_UP: &str = r#"
    ip link set lo up
    for address in 10.77.0.1/32 10.77.0.2/32 10.77.0.3/32; do
        ip address add "$address" dev lo
    done
    for address in fd77::1/128 fd77::2/128 fd77::3/128; do
        ip address add "$address" dev lo nodad
    done

    echo '127.0.0.1 localhost' > "$1/hosts"
    echo 'hosts: files' > "$1/nsswitch.conf"
    mount --bind "$1/hosts" /etc/hosts
    mount --bind "$1/nsswitch.conf" /etc/nsswitch.conf

    shift
    exec "$@"
"#;

/// Shows that the test runs in network and mount namespaces of its own. The host has the addresses
/// 10.77.0.1 to 10.77.0.3, and fd77::1 to fd77::3.
pub(super) struct OwnHost(());

impl OwnHost {
    /// Runs `test`, which is the body of the test called `name`, on a host of its own.
    ///
    /// A process with threads cannot change its mount namespace, so this starts the test binary
    /// again for that one test. `module` is the caller's `module_path!()`.
    pub(super) async fn run(module: &str, name: &str, test: impl AsyncFnOnce(Self)) {
        if env::var_os(MARKER).is_some() {
            test(Self(())).await;
            return;
        }

        let (_crate_name, module) = module.split_once("::").unwrap();
        let scratch = TempDir::new().unwrap();
        let mut command = Command::new("unshare");
        command
            .args(["--map-root-user", "--net", "--mount"])
            .args(["sh", "-euc", SET_UP, "-"])
            .arg(scratch.path())
            .arg(env::current_exe().unwrap())
            .args(["--exact", &format!("{module}::{name}")])
            .env(MARKER, "1");

        let output = Cli::output(&mut command);
        let has_passed = output.code == 0 && output.stdout.contains(" 1 passed;");
        assert!(has_passed, "{}{}", output.stdout, output.stderr);
    }

    /// Makes `name` resolve to `addresses`, and no other name but `localhost`.
    pub(super) fn set_name(&self, name: &str, addresses: &[&str]) {
        let mut hosts = String::from("127.0.0.1 localhost\n");
        for address in addresses {
            hosts += &format!("{address} {name}\n");
        }
        fs::write("/etc/hosts", hosts).unwrap();
    }
}
