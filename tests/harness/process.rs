use std::{
    fs,
    net::TcpStream,
    process::{Child, Command, ExitStatus},
    sync::{
        LazyLock,
        atomic::{AtomicU16, Ordering::Relaxed},
    },
    time::Duration,
};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

/// Below the ephemeral range, so that it is still free when a server restarts on it. The port after it is never given
/// out, because `turnutils_peer` takes that too.
pub fn free_port() -> u16 {
    static NEXT: LazyLock<AtomicU16> =
        LazyLock::new(|| AtomicU16::new(rand::random_range(12_000..24_000)));
    // Not by binding: a child that another test is just starting would inherit the socket for a moment.
    let is_free = |port: &u16| TcpStream::connect(("127.0.0.1", *port)).is_err();
    std::iter::repeat_with(|| NEXT.fetch_add(2, Relaxed))
        .find(is_free)
        .unwrap()
}

/// A child that is killed when dropped. Its standard error is kept, and shown if the test fails.
pub struct Process {
    pub child: Child,
    name: String,
    log: NamedTempFile,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let (log, name) = (
            NamedTempFile::new().unwrap(),
            format!(
                "{:?} {:?}",
                command.get_program(),
                command.get_args().take(2).collect::<Vec<_>>()
            ),
        );
        let child = command
            .stderr(log.reopen().unwrap())
            .spawn()
            .unwrap_or_else(|error| panic!("{name}: {error}; tests/run installs what is missing"));
        Self { child, name, log }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.log.path()).unwrap()).into()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn kill(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }

    pub async fn exits_within(&mut self, seconds: u64) -> ExitStatus {
        crate::within(seconds, "the process exits", async || {
            self.child.try_wait().unwrap().is_some()
        })
        .await;
        self.child.wait().unwrap()
    }

    pub async fn terminate(&mut self) {
        self.signal(Signal::TERM);
        assert!(self.exits_within(30).await.success());
    }

    /// User and system time of all its threads, those that have ended too.
    pub fn cpu_time(&self) -> Duration {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.child.id())).unwrap();
        let ticks: u64 = stat
            .rsplit(") ")
            .next()
            .unwrap()
            .split(' ')
            .skip(11)
            .take(2)
            .map(|ticks| ticks.parse::<u64>().unwrap())
            .sum();
        Duration::from_secs_f64(ticks as f64 / rustix::param::clock_ticks_per_second() as f64)
    }

    pub fn resident_bytes(&self) -> u64 {
        self.memory("VmRSS:")
    }

    pub fn peak_resident_bytes(&self) -> u64 {
        self.memory("VmHWM:")
    }

    fn memory(&self, figure: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        status
            .split_whitespace()
            .skip_while(|word| *word != figure)
            .nth(1)
            .unwrap()
            .parse::<u64>()
            .unwrap()
            * 1024
    }

    pub fn descriptors(&self) -> usize {
        fs::read_dir(format!("/proc/{}/fd", self.child.id()))
            .unwrap()
            .count()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        let log = self.log();
        if std::thread::panicking() {
            let lines: Vec<_> = log.lines().collect();
            eprintln!(
                "--- {}\n{}",
                self.name,
                lines[lines.len().saturating_sub(15)..].join("\n")
            );
        } else if self.name.contains("actrix-mesh") {
            // A task that panics leaves the process running, so no test would notice by itself.
            assert!(!log.contains("panicked"), "{log}");
        }
    }
}
