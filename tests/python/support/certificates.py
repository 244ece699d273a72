"""Makes short-lived TLS certificates with the `openssl` command."""

import subprocess
from pathlib import Path

# This command makes a new key, and a certificate for it that is valid for two days.
NEW_CERTIFICATE = (
    "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
)


def write_certificates(directory: Path, address: str) -> None:
    """Write a new authority's `ca.crt`, and `tls.crt` and `tls.key` for an IP address.

    The authority signs `tls.crt`. The directory is made if it is missing.
    """
    directory.mkdir(parents=True, exist_ok=True)

    make_authority = f"{NEW_CERTIFICATE} -subj /CN=authority -keyout ca.key -out ca.crt"
    make_server = (
        f"{NEW_CERTIFICATE} -subj /CN=server -keyout tls.key -out tls.crt"
        " -CA ca.crt -CAkey ca.key"
        f" -addext subjectAltName=IP:{address} -addext basicConstraints=CA:FALSE"
    )
    for command in (make_authority, make_server):
        subprocess.run(command.split(), cwd=directory, check=True, capture_output=True)
