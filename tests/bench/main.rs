//! The benchmarks behind `docs/performance.md`. They print figures and judge nothing.
//!
//! Servers are child processes, measured by their own CPU time; the load comes from one thread of this process.

mod abuse;
mod capability;
mod load;
mod registration;
mod relay;
mod replicas;
mod signaling;
mod soak;

const USUAL: [&str; 7] = [
    "registration",
    "signaling",
    "replicas",
    "turn",
    "turn-memory",
    "capability",
    "abuse",
];

#[tokio::main(worker_threads = 1)]
async fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let names = if arguments.is_empty() {
        USUAL.into()
    } else {
        arguments.iter().map(String::as_str).collect::<Vec<_>>()
    };
    if let ["echo-server", address] = names[..] {
        return signaling::serve_echo(address.parse().unwrap());
    }
    for name in names {
        println!("\n## {name}");
        match name {
            "registration" => registration::run().await,
            "signaling" => signaling::run().await,
            "replicas" => replicas::run().await,
            "turn" => relay::run().await,
            "turn-memory" => relay::memory().await,
            "capability" => capability::run(),
            "abuse" => abuse::run().await,
            "soak" => soak::run().await,
            _ => panic!("the benchmarks are {USUAL:?} and soak"),
        }
    }
}
