"""Starts `actrix-mesh dev`, which runs a whole mesh in one process."""

import json
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from . import built


@dataclass(frozen=True)
class DevMesh:
    """A running mesh, with what it announced when it started."""

    data_directory: Path
    # Actors register under this URL with ais, the service that issues credentials.
    ais_url: str
    # The health checks and the metrics are under this URL.
    ops_url: str
    # This secret admits actors to realm 1, which the mesh makes at its first start.
    realm_secret: str

    def run(self, *arguments: str) -> str:
        """Run an `actrix-mesh` command on this mesh, and return what it printed."""
        program = str(built("actrix-mesh"))
        command = [program, *arguments, "--data-dir", str(self.data_directory)]
        result = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True)
        return result.stdout.strip()


@contextmanager
def running(*command: str | Path) -> Iterator[subprocess.Popen[str]]:
    """Start a program with pipes for its input and output, and kill it afterwards."""
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def dev_mesh(data_directory: Path, *arguments: str) -> Iterator[DevMesh]:
    """Start a mesh, and yield it once it has announced itself.

    It uses the default ports, which are free because tests/run gives the tests a
    network of their own.
    """
    program = built("actrix-mesh")
    with running(
        program, "dev", "--json", "--data-dir", data_directory, *arguments
    ) as process:
        assert process.stdout
        announcement = json.loads(process.stdout.readline())
        yield DevMesh(
            data_directory=data_directory,
            ais_url=announcement["ais_url"],
            ops_url=announcement["ops_url"],
            realm_secret=announcement["realm_secret"],
        )
