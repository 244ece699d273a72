"""Serves HTTPS in a thread, for the mocks that the containers call."""

import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer, ThreadingHTTPServer
from pathlib import Path


class Ipv6Server(ThreadingHTTPServer):
    """An HTTP server that listens on an IPv6 address."""

    address_family = socket.AF_INET6


@contextmanager
def serving_https(
    handler: type[BaseHTTPRequestHandler],
    address: str,
    certificates: Path,
    client_certificates: ssl.VerifyMode = ssl.CERT_NONE,
) -> Iterator[int]:
    """Serve on a free port of `address`, and yield that port.

    The directory `certificates` holds `tls.crt`, `tls.key` and the clients' `ca.crt`.
    """
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificates / "tls.crt", certificates / "tls.key")
    tls.load_verify_locations(certificates / "ca.crt")
    tls.verify_mode = client_certificates

    kind: type[HTTPServer] = Ipv6Server if ":" in address else ThreadingHTTPServer
    with kind((address, 0), handler) as server:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
        thread = threading.Thread(target=server.serve_forever, daemon=True)
        thread.start()
        try:
            yield server.server_port
        finally:
            server.shutdown()
