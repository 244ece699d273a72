//! The published `actr` tool. It is built here, from its library, to share the SDK's dependencies.

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    actr_cli::cli::run().await
}
