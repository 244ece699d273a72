"""Helpers for the Python tests. This module finds files and waits for conditions."""

import os
import time
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[3]

POLL_INTERVAL = timedelta(milliseconds=100)


def build_directory() -> Path:
    """Return the directory that holds the programs which tests/run has built."""
    return Path(os.environ["CARGO_TARGET_DIR"]) / "debug"


def built(name: str) -> Path:
    """Return the path of a program that tests/run has built."""
    return build_directory() / name


def eventually(what: str, holds: Callable[[], bool], timeout: timedelta) -> None:
    """Wait until `holds` returns true, or fail with the description `what`."""
    seconds = timeout.total_seconds()
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline, f"not within {seconds:g} s: {what}"
        time.sleep(POLL_INTERVAL.total_seconds())
