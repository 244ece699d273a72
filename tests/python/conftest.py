"""The fixtures that several test modules share."""

import shutil
from collections.abc import Iterator

import pytest
from playwright.sync_api import Browser, sync_playwright

CHROMIUM_FLAGS = [
    "--no-proxy-server",
    # The tests' TURN server listens on loopback.
    "--allow-loopback-in-peer-connection",
    # The tests make that server's certificate themselves.
    "--ignore-certificate-errors",
]


@pytest.fixture(scope="session")
def browser() -> Iterator[Browser]:
    """Start the installed Chromium, once for all tests."""
    chromium = shutil.which("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)
