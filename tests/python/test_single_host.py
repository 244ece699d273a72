"""Tests the release archive and its systemd unit, without running systemd itself."""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import pytest
from support import REPOSITORY, built, eventually

UNIT_NAME = "actrix-mesh.service"

# docs/single-host.md puts the archive's files at these paths, which the unit names.
INSTALLED_BINARY = "/usr/local/bin/actrix-mesh"
INSTALLED_CONFIG = "/etc/actrix-mesh/config.toml"
DATA_DIRECTORY = "/var/lib/actrix-mesh"

# `systemd-analyze security` rates a unit's exposure from 0, which is best, to 100.
MAX_EXPOSURE = 15

TIMEOUT = timedelta(minutes=1)


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Pack the archive and unpack it, and return its only directory."""
    directory = tmp_path_factory.mktemp("archive")
    pack: list[str | Path] = [
        REPOSITORY / "scripts/archive",
        built("actrix-mesh"),
        "test",
        directory,
    ]
    archive = subprocess.check_output(pack, text=True).strip()

    subprocess.run(["tar", "--extract", "--file", archive], cwd=directory, check=True)
    return Path(archive.removesuffix(".tar.gz"))


@pytest.fixture
def unit(unpacked: Path, tmp_path: Path) -> str:
    """Return the archive's unit, with the paths of this test for the installed ones."""
    text = (unpacked / "packaging" / UNIT_NAME).read_text()
    text = text.replace(INSTALLED_BINARY, str(unpacked / "actrix-mesh"))
    text = text.replace(INSTALLED_CONFIG, str(unpacked / "packaging/config.toml"))
    return text.replace(DATA_DIRECTORY, str(tmp_path / "data"))


def directive(unit: str, name: str) -> list[str]:
    """Return the value of each line of `unit` that sets `name`."""
    return re.findall(rf"^{name}=(.*)$", unit, re.MULTILINE)


def analyze(unit: str, directory: Path, *arguments: str) -> tuple[int, str]:
    """Run `systemd-analyze` on `unit`, and return its exit status and its output."""
    file = directory / UNIT_NAME
    file.write_text(unit)

    command = ["systemd-analyze", *arguments, str(file)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    return result.returncode, result.stdout + result.stderr


def test_systemd_accepts_the_unit(unit: str, tmp_path: Path) -> None:
    """`verify` finds nothing. It would report a mistyped directive, though with 0."""
    assert analyze(unit, tmp_path, "verify") == (0, "")

    mistyped = unit.replace("ProtectHome=", "ProtectHomes=")
    _, complaint = analyze(mistyped, tmp_path, "verify")
    assert "ProtectHomes" in complaint


def test_the_units_exposure_is_low(unit: str, tmp_path: Path) -> None:
    """The unit keeps within the bound, and would not without its filter of calls."""
    arguments = ["security", "--offline=true", f"--threshold={MAX_EXPOSURE}"]
    status, report = analyze(unit, tmp_path, *arguments)
    assert status == 0, report

    weakened = unit.replace("SystemCallFilter=", "#")
    status, report = analyze(weakened, tmp_path, *arguments)
    assert status != 0, report


def test_the_archive_makes_the_units_user(
    unpacked: Path, unit: str, tmp_path: Path
) -> None:
    """`systemd-sysusers` would make the user and the group that the unit names."""
    (tmp_path / "etc").mkdir()
    file = unpacked / "packaging/actrix-mesh.sysusers"
    command = ["systemd-sysusers", "--dry-run", f"--root={tmp_path}", str(file)]
    plan = subprocess.check_output(command, stderr=subprocess.STDOUT, text=True)

    assert f"Creating user '{directive(unit, 'User')[0]}'" in plan
    assert f"Creating group '{directive(unit, 'Group')[0]}'" in plan


@dataclass(frozen=True)
class Service:
    """The unit's command, which is running under strace."""

    tracer: subprocess.Popen[bytes]
    # The service sends to this socket what it would tell systemd.
    notifications: socket.socket
    # This file gets the output that the unit sends to the journal.
    journal: Path
    # This file lists the service's system calls.
    trace: Path

    def next_notification(self) -> str:
        """Wait for the service's next message to systemd."""
        return self.notifications.recv(4096).decode()

    def main_pid(self) -> int:
        """Return the id of the service's process, which is the tracer's only child."""
        pid = self.tracer.pid
        return int(Path(f"/proc/{pid}/task/{pid}/children").read_text())


@contextmanager
def started(unit: str, directory: Path) -> Iterator[Service]:
    """Run the unit's `ExecStart`, with its output and its socket as the unit says."""
    journal = directory / "journal"
    trace = directory / "trace"
    socket_path = str(directory / "notify")
    (command,) = directive(unit, "ExecStart")
    # SQLite makes further calls when it runs as root, which the service never does.
    as_user = ["unshare", "--map-user=1000", "--map-group=1000"]
    tracing = ["strace", "--follow-forks", "--output", str(trace)]

    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notifications,
        journal.open("wb") as journal_file,
    ):
        notifications.bind(socket_path)
        notifications.settimeout(TIMEOUT.total_seconds())

        is_discarded = directive(unit, "StandardOutput") == ["null"]
        with subprocess.Popen(
            [*as_user, *tracing, *shlex.split(command)],
            env={"PATH": os.environ["PATH"], "NOTIFY_SOCKET": socket_path},
            stdout=subprocess.DEVNULL if is_discarded else journal_file,
            stderr=journal_file,
            start_new_session=True,
        ) as tracer:
            try:
                yield Service(tracer, notifications, journal, trace)
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(tracer.pid, signal.SIGKILL)


def system_calls_in(name: str) -> set[str]:
    """Return the calls that a name in `SystemCallFilter`, such as `@aio`, covers."""
    if not name.startswith("@"):
        return {name}

    command = ["systemd-analyze", "syscall-filter", name]
    _heading, *lines = subprocess.check_output(command, text=True).splitlines()

    calls: set[str] = set()
    for line in map(str.strip, lines):
        if line and not line.startswith("#"):
            calls |= system_calls_in(line)
    return calls


def allowed_system_calls(unit: str) -> set[str]:
    """Return the calls that pass the unit's filter. A line with `~` removes some."""
    allowed: set[str] = set()
    for line in directive(unit, "SystemCallFilter"):
        for name in line.removeprefix("~").split():
            if line.startswith("~"):
                allowed -= system_calls_in(name)
            else:
                allowed |= system_calls_in(name)
    return allowed


def test_the_units_commands_work_within_its_limits(unit: str, tmp_path: Path) -> None:
    """The service starts, reloads, serves and stops, and logs no secret.

    It makes no system call, and opens no kind of socket, that the unit forbids.
    """
    data_directory = tmp_path / "data"
    check: list[str | Path] = [
        built("actrix-mesh"),
        "check",
        "--data-dir",
        data_directory,
    ]

    with started(unit, tmp_path) as service:
        assert directive(unit, "Type") == ["notify"]
        assert service.next_notification() == "READY=1"
        subprocess.run(check, check=True)

        (reload,) = directive(unit, "ExecReload")
        reload = reload.replace("$MAINPID", str(service.main_pid()))
        subprocess.run(shlex.split(reload), check=True)
        eventually(
            "the reload is logged",
            lambda: "SIGHUP" in service.journal.read_text(),
            TIMEOUT,
        )
        subprocess.run(check, check=True)

        os.kill(service.main_pid(), signal.SIGTERM)
        assert service.next_notification() == "STOPPING=1"
        assert service.tracer.wait(TIMEOUT.total_seconds()) == 0

    announcement = json.loads((data_directory / "dev.json").read_text())
    console_token = (data_directory / "secrets/console").read_text().strip()
    assert announcement["realm_secret"] not in service.journal.read_text()
    assert console_token not in service.journal.read_text()

    trace = service.trace.read_text()
    calls = set(re.findall(r"^\d+ +(\w+)\(", trace, re.MULTILINE))
    assert "accept4" in calls
    assert calls <= allowed_system_calls(unit)

    families = set(re.findall(r"^\d+ +socket\((AF_\w+)", trace, re.MULTILINE))
    assert "AF_INET" in families
    assert families <= set(directive(unit, "RestrictAddressFamilies")[0].split())
