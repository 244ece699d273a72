"""Tests Chromium as an actor that registers across origins and relays through TURN."""

from pathlib import Path

import pytest
from playwright.sync_api import Browser
from support.browser import run_script
from support.certificates import write_certificates
from support.mesh import dev_mesh

# This is a protobuf RegisterRequest. Each part is a field's tag and then its value.
REGISTER_REQUEST = (
    # The actor's type is a:b:1, and its three strings take nine bytes.
    b"\x0a\x09"
    b"\x0a\x01a"
    b"\x12\x01b"
    b"\x1a\x011"
    # The realm's id is 2.
    b"\x12\x02\x08\x02"
    # The mode is LINKED, so the actor needs no published package.
    b"\x70\x02"
)


@pytest.mark.parametrize(
    ("url", "protocol"),
    [
        ("turn:127.0.0.1:3478", "udp"),
        ("turn:127.0.0.1:3478?transport=tcp", "tcp"),
        ("turns:127.0.0.1:5349", "tls"),
    ],
)
def test_two_peer_connections_move_data_through_the_relay(
    browser: Browser, tmp_path: Path, url: str, protocol: str
) -> None:
    """Messages come back whole and in order over each of TURN's transports."""
    tls_directory = tmp_path / "tls"
    write_certificates(tls_directory, "127.0.0.1")
    settings = [
        "--set=turn.tls_listen=127.0.0.1:5349",
        f"--set=turn.tls_dir={tls_directory}",
    ]

    with dev_mesh(tmp_path, *settings) as mesh:
        # This becomes realm 2. It is open, because a browser cannot send a secret.
        mesh.run("realm", "create", "browsers", "--admission", "open")

        with browser.new_context() as context:
            # With this permission, Chromium gathers candidates on every interface,
            # loopback included.
            context.grant_permissions(["microphone"])

            # Any page will do whose origin differs from the one at which it registers.
            page = context.new_page()
            page.goto(f"{mesh.ops_url}/healthz")

            options = {
                "aisUrl": mesh.ais_url,
                "registerRequest": list(REGISTER_REQUEST),
                "turnUrl": url,
            }
            outcome = run_script(page, "echo_through_turn.js", options)

    assert outcome == {
        "echoedIntact": True,
        "candidateType": "relay",
        "relayProtocol": protocol,
    }
