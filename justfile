# These are the project's common tasks. `just --list` shows the comment above each recipe.

# List the recipes
default:
    @just --list

# Run a whole mesh in one process
dev *arguments:
    cargo run --release -- dev {{ arguments }}

# Run all the tests, or one part of them: lint, rust [FILTER], python or pods
test *what:
    tests/run {{ what }}

# Check the code with rustfmt, clippy, ruff, mypy and shellcheck
lint:
    tests/run lint

# Format the Rust code
fmt:
    cargo fmt --all

# Run the named benchmarks, or else all of them except the long soak test
bench *names:
    tests/run bench {{ names }}

# Fuzz every parser for this many seconds each
fuzz seconds="600":
    tests/fuzz/run {{ seconds }}

# Build the container image
image tag="actrix-mesh:0.1.0":
    docker build --tag {{ tag }} .

# Install the mesh in a local Kubernetes cluster made by kind, and test it there
kind:
    scripts/kind

# Build a release archive in dist/
package:
    scripts/package

# Regenerate the table in docs/settings.md and the manifests in k8s/actrix-mesh.yaml
docs:
    sed -i '/^| Setting /,$d' docs/settings.md
    cargo run --quiet -- config reference >> docs/settings.md
    WRITE_MANIFESTS=1 tests/run python -k plain_manifests
