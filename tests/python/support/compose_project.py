"""Runs the chart's pods as Docker containers, on a private network."""

import http.client
import json
import socket
import subprocess
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from http import HTTPStatus
from ipaddress import IPv4Network
from pathlib import Path

from . import eventually
from .chart import Object, container_of, pod_of, port_number
from .compose import Cluster, ComposeService, convert

PROJECT_NAME = "actrix-pods-test"

NETWORK = IPv4Network("172.30.213.0/24")
# The containers reach the host at this address.
GATEWAY_ADDRESS = str(NETWORK[1])
# The network's addresses before this one are left for containers that need a fixed one.
FIRST_POD_INDEX = 10

COMPOSE_TIMEOUT = timedelta(minutes=5)
READY_TIMEOUT = timedelta(minutes=1)
PROBE_TIMEOUT = timedelta(seconds=2)


@dataclass(frozen=True)
class Replica:
    """One pod's container, as its manifest describes it, and the pod's IP address."""

    address: str
    container: Object

    def passes(self, probe_name: str) -> bool:
        """Run a probe such as `readinessProbe` once. A probe that is not set passes."""
        probe = self.container.get(probe_name, {})
        try:
            if "tcpSocket" in probe:
                self._connect(probe["tcpSocket"])
            if "httpGet" in probe:
                return self._get_status(probe["httpGet"]) == HTTPStatus.OK
        except OSError:
            return False
        return True

    def _connect(self, action: Object) -> None:
        """Open and close the connection of a `tcpSocket` probe."""
        port = port_number(self.container, action["port"])
        timeout = PROBE_TIMEOUT.total_seconds()
        connection = socket.create_connection((self.address, port), timeout)
        connection.close()

    def _get_status(self, action: Object) -> int:
        """Make the request of an `httpGet` probe, and return the response's status."""
        port = port_number(self.container, action["port"])
        timeout = PROBE_TIMEOUT.total_seconds()
        connection = http.client.HTTPConnection(self.address, port, timeout)
        connection.request("GET", action["path"])
        return connection.getresponse().status


class ComposeProject:
    """A Docker Compose project with one service for each pod that has been defined."""

    def __init__(self, cluster: Cluster, directory: Path) -> None:
        self.cluster = cluster
        self.directory = directory
        self.replicas: dict[str, Replica] = {}
        # The placeholder makes Compose create the network before any pod is defined.
        self._services: dict[str, ComposeService] = {
            "placeholder": {"image": cluster.stand_in_image}
        }
        self._unused_addresses = iter(list(NETWORK)[FIRST_POD_INDEX:])

    def define(
        self, name: str, workload: Object, address: str | None = None
    ) -> ComposeService:
        """Add or replace the service `name`, which runs one replica of `workload`.

        Unless `address` is given, the replica gets a new one each time, as a replaced
        pod would. The caller may change the returned service before starting it.
        """
        if address is None:
            address = str(next(self._unused_addresses))

        service = convert(self.cluster, workload, address, self.directory / name)
        self._services[name] = service

        container = container_of(pod_of(workload))
        self.replicas[name] = Replica(address, container)
        return service

    def start(self, *names: str) -> None:
        """Start or replace containers, and wait until each one passes its probes."""
        self.compose("up", "--detach", "--no-deps", *names)
        for name in names:
            replica = self.replicas[name]
            is_ready = partial(replica.passes, "readinessProbe")
            eventually(f"{name} is ready", is_ready, READY_TIMEOUT)
            assert replica.passes("livenessProbe")

    def run_to_end(self, name: str) -> str:
        """Run a service's container until it succeeds, and return its output."""
        return self.compose("run", "--rm", "-T", name)

    def execute(self, name: str, *command: str) -> str:
        """Run `command` in a container that is running, and return its output."""
        return self.compose("exec", "-T", name, *command)

    def remove_all(self) -> None:
        """Remove the containers and the network, also those of an earlier run."""
        self.compose("down", "--remove-orphans", "--timeout", "0")

    def compose(self, *arguments: str) -> str:
        """Run `docker-compose`, which must succeed, and return its output."""
        result = subprocess.run(
            self.prepare_command(*arguments),
            capture_output=True,
            text=True,
            timeout=COMPOSE_TIMEOUT.total_seconds(),
            check=False,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def prepare_command(self, *arguments: str) -> list[str]:
        """Write the Compose file, and return a command line that uses it."""
        subnet = {"subnet": str(NETWORK), "gateway": GATEWAY_ADDRESS}
        network = {"internal": True, "ipam": {"config": [subnet]}}
        project = {
            "version": "2.4",
            "services": self._services,
            "networks": {"default": network},
        }

        # Compose would take a single dollar sign for the start of a variable.
        text = json.dumps(project).replace("$", "$$")
        file = self.directory / "compose.json"
        file.write_text(text)

        options = ["--project-name", PROJECT_NAME, "--file", str(file)]
        return ["docker-compose", *options, *arguments]
