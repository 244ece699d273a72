//! The benchmarks behind `docs/performance.md`. They print figures and judge nothing.
//!
//! Usage: `tests/run bench [NAME]...`. Without a name, all but the soak are run.
//!
//! Servers are child processes, which are measured by their own CPU time. The load comes from one
//! thread of this process.
//!
//! To compare this build with another `actrix-mesh` binary, such as an earlier release's, run
//! `BENCH_BASELINE=/path/to/actrix-mesh tests/run bench signaling`. The two then alternate, three
//! times each unless `BENCH_ROUNDS` gives another number, and their medians are printed side by
//! side.

mod abuse;
mod actors;
mod capability;
mod import;
mod load;
mod registration;
mod relay;
mod replicas;
mod signaling;
mod soak;

/// The benchmarks that run when none is named.
const DEFAULT_BENCHMARKS: [&str; 8] = [
    "registration",
    "signaling",
    "replicas",
    "turn",
    "turn-memory",
    "capability",
    "abuse",
    "import",
];

#[tokio::main(worker_threads = 1)]
async fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let words: Vec<&str> = arguments.iter().map(String::as_str).collect();

    match words.as_slice() {
        // The signaling benchmark starts this same program as its echo server.
        [signaling::ECHO_SERVER_COMMAND, address] => {
            signaling::serve_echo(address.parse().unwrap());
        }
        [] => run_each(&DEFAULT_BENCHMARKS).await,
        names => run_each(names).await,
    }
}

/// Runs the named benchmarks one after another, each under a heading.
async fn run_each(names: &[&str]) {
    for &name in names {
        println!("\n## {name}");
        match name {
            "registration" => registration::run().await,
            "signaling" => signaling::run().await,
            "replicas" => replicas::run().await,
            "turn" => relay::measure_packets().await,
            "turn-memory" => relay::measure_memory().await,
            "capability" => capability::run(),
            "abuse" => abuse::run().await,
            "import" => import::run().await,
            "soak" => soak::run().await,
            _ => panic!("the benchmarks are {DEFAULT_BENCHMARKS:?} and soak"),
        }
    }
}
