"""Runs the servers that a user brings: PostgreSQL, Redis and a collector of spans.

All have IPv6 addresses, speak only TLS, and demand a client certificate.
"""

import ssl
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path

from . import built
from .certificates import write_certificates
from .chart import named
from .compose import POSTGRES_ENTRYPOINT, ComposeService
from .https import serving_https
from .release import MESH_SECRET, PREFIX, Release

PASSWORD = "own-password"
API_KEY = "own-api-key"

# This replaces the last line of the bundled server's script. ks gets its own database.
START_POSTGRES = """
    echo "CREATE DATABASE ks" | postgres --single postgres >/dev/null
    echo "hostssl all all all scram-sha-256 clientcert=verify-ca" >"$PGDATA/pg_hba.conf"
    install -m 600 /tls/tls.key /tmp/tls.key
    exec postgres --listen_addresses='*' --ssl=on --ssl_ca_file=/tls/ca.crt \\
        --ssl_cert_file=/tls/tls.crt --ssl_key_file=/tmp/tls.key
"""

REDIS_TLS_ARGUMENTS = (
    "--port 0 --tls-port 6379 --tls-ca-cert-file /tls/ca.crt"
    " --tls-cert-file /tls/tls.crt --tls-key-file /tls/tls.key"
)


def start_databases(release: Release) -> None:
    """Start both databases, and make the Secrets `postgres` and `redis` for them."""
    # The chart's own databases are the pattern, and find their passwords here.
    release.render({})
    passwords = ["postgres-password", "redis-password"]
    release.api.write_secret(MESH_SECRET, dict.fromkeys(passwords, PASSWORD.encode()))

    postgres = define_database(release, "postgres")
    set_up, _, _ = POSTGRES_ENTRYPOINT.rpartition("exec postgres")
    postgres["entrypoint"] = ["/usr/bin/sh", "-ec", set_up + START_POSTGRES]
    address = release.project.replicas["postgres"].address
    server = f"postgres://actrix:{PASSWORD}@[{address}]"
    urls = {"url": f"{server}/actrix", "ks-url": f"{server}/ks"}
    write_secrets(release, "postgres", urls)

    redis = define_database(release, "redis")
    redis["command"].extend(REDIS_TLS_ARGUMENTS.split())
    address = release.project.replicas["redis"].address
    write_secrets(release, "redis", {"url": f"rediss://:{PASSWORD}@[{address}]"})

    release.project.start("postgres", "redis")
    del release.api.secrets[MESH_SECRET]


def define_database(release: Release, name: str) -> ComposeService:
    """Define a database's container, with certificates for its address under /tls."""
    workload = named(release.objects, "StatefulSet", f"{PREFIX}-{name}")
    service = release.project.define(name, workload)

    directory = certificates_of(release, name)
    write_certificates(directory, release.project.replicas[name].address)
    (directory / "tls.key").chmod(0o640)
    service["volumes"].append(f"{directory}:/tls:ro")
    return service


def certificates_of(release: Release, server: str) -> Path:
    """Return the directory of a server's certificate, which its clients present too."""
    return release.project.directory / "certificates" / server


def write_secrets(release: Release, server: str, texts: dict[str, str]) -> None:
    """Make the Secret `server` with `texts` and `ca.crt`, and `server`-client."""
    directory = certificates_of(release, server)

    entries = {key: text.encode() for key, text in texts.items()}
    entries["ca.crt"] = (directory / "ca.crt").read_bytes()
    release.api.write_secret(server, entries)

    client = {name: (directory / name).read_bytes() for name in ("tls.crt", "tls.key")}
    release.api.write_secret(f"{server}-client", client)


def new_mesh_secrets(directory: Path) -> dict[str, bytes]:
    """Return the files that `actrix-mesh secrets init` makes, by name."""
    setting = f"secrets.dir={directory}"
    program = built("actrix-mesh")
    subprocess.run([program, "secrets", "init", "--set", setting], check=True)
    return {file.name: file.read_bytes() for file in directory.iterdir()}


@contextmanager
def collecting(release: Release, api_keys: list[str | None]) -> Iterator[str]:
    """Serve OTLP over HTTP, and yield its URL. Its Secret is named `collector`.

    The API key of each batch of spans is appended to `api_keys`.
    """

    class Handler(BaseHTTPRequestHandler):
        """The handler of one batch."""

        def do_POST(self) -> None:
            """Accept the batch."""
            self.rfile.read(int(self.headers["content-length"]))
            api_keys.append(self.headers["x-api-key"])

            self.send_response(HTTPStatus.OK)
            self.send_header("content-type", "application/x-protobuf")
            self.send_header("content-length", "0")
            self.end_headers()

    directory = certificates_of(release, "collector")
    write_certificates(directory, release.gateway)
    write_secrets(release, "collector", {"headers": f"x-api-key={API_KEY}"})

    with serving_https(Handler, release.gateway, directory, ssl.CERT_REQUIRED) as port:
        yield f"https://[{release.gateway}]:{port}/otlp"
