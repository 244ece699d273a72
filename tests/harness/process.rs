//! A child process that ends with its test, and what Linux says about its use of resources.

use std::{
    ffi::OsStr,
    fs,
    process::{Child, Command, ExitStatus},
    time::Duration,
};

use rustix::{
    param::clock_ticks_per_second,
    process::{Pid, Signal, kill_process},
};
use tempfile::NamedTempFile;

use crate::wait::{WAIT_TIMEOUT, within};

/// How many lines from the end of a process's log are shown when its test fails.
const MAX_SHOWN_LOG_LINES: usize = 15;

/// A child that is killed when dropped. Its standard error is kept, and shown if the test fails.
pub struct Process {
    pub child: Child,
    /// The program and its first two arguments, which name the process in a failure's output.
    name: String,
    /// The file that takes its standard error.
    log: NamedTempFile,
}

impl Process {
    /// Starts `command`, with its standard error going to a log.
    pub fn spawn(command: &mut Command) -> Self {
        let first_arguments: Vec<&OsStr> = command.get_args().take(2).collect();
        let name = format!("{:?} {first_arguments:?}", command.get_program());

        let log = NamedTempFile::new().unwrap();
        command.stderr(log.reopen().unwrap());

        match command.spawn() {
            Ok(child) => Self { child, name, log },
            Err(error) => panic!("{name}: {error}; tests/run installs what is missing"),
        }
    }

    /// Everything that the process has written to its standard error so far.
    pub fn log(&self) -> String {
        let bytes = fs::read(self.log.path()).unwrap();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Sends the process a Unix signal.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Ends the process with SIGKILL and waits for it. It may have ended already.
    pub fn kill(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }

    /// Waits for the process to exit, and panics if it still runs after `timeout`.
    pub async fn exits_within(&mut self, timeout: Duration) -> ExitStatus {
        within(timeout, "the process exits", async || {
            self.child.try_wait().unwrap().is_some()
        })
        .await;
        self.child.wait().unwrap()
    }

    /// Sends SIGTERM, and asserts that the process exits with success.
    pub async fn terminate(&mut self) {
        self.signal(Signal::TERM);
        let status = self.exits_within(WAIT_TIMEOUT).await;
        assert!(status.success(), "{status}");
    }

    /// The user and system time of all its threads, including those that have ended.
    pub fn cpu_time(&self) -> Duration {
        let stat = fs::read_to_string(self.proc_path("stat")).unwrap();

        // The program's name is in brackets and may hold spaces, so fields count from its end.
        // These two are `utime` and `stime` in proc_pid_stat(5).
        let (_, after_name) = stat.rsplit_once(") ").unwrap();
        let fields: Vec<&str> = after_name.split(' ').collect();
        let user_ticks: u64 = fields[11].parse().unwrap();
        let system_ticks: u64 = fields[12].parse().unwrap();

        let ticks = user_ticks + system_ticks;
        Duration::from_secs_f64(ticks as f64 / clock_ticks_per_second() as f64)
    }

    /// The memory that the process has resident.
    pub fn resident_bytes(&self) -> u64 {
        self.memory_bytes("VmRSS:")
    }

    /// The most memory that the process has had resident since it started.
    pub fn peak_resident_bytes(&self) -> u64 {
        self.memory_bytes("VmHWM:")
    }

    /// Reads a line of the process's `status` file, such as `VmRSS: 1024 kB`.
    fn memory_bytes(&self, label: &str) -> u64 {
        let status = fs::read_to_string(self.proc_path("status")).unwrap();
        let amount = status.lines().find_map(|line| line.strip_prefix(label));
        let number = amount.unwrap().trim_end_matches("kB").trim();

        let kibibytes: u64 = number.parse().unwrap();
        kibibytes * 1024
    }

    /// How many file descriptors the process has open.
    pub fn descriptors(&self) -> usize {
        fs::read_dir(self.proc_path("fd")).unwrap().count()
    }

    /// The path of one of the process's entries under `/proc`.
    fn proc_path(&self, entry: &str) -> String {
        format!("/proc/{}/{entry}", self.child.id())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        let log = self.log();

        if std::thread::panicking() {
            let lines: Vec<&str> = log.lines().collect();
            let first_shown = lines.len().saturating_sub(MAX_SHOWN_LOG_LINES);
            eprintln!("--- {}\n{}", self.name, lines[first_shown..].join("\n"));
        } else if self.name.contains("actrix-mesh") {
            // A task that panics leaves the process running, so no test would notice by itself.
            assert!(!log.contains("panicked"), "{log}");
        }
    }
}
