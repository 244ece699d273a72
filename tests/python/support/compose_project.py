"""Runs the chart's pods as Docker containers, on a private network."""

import http.client
import json
import socket
import subprocess
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from http import HTTPStatus
from ipaddress import IPv4Network, IPv6Network
from itertools import count
from pathlib import Path

from . import eventually
from .chart import Object, container_of, pod_of, port_number
from .compose import Addresses, Cluster, ComposeService, convert, services_of

PROJECT_NAME = "actrix-pods-test"

NETWORKS: dict[str, IPv4Network | IPv6Network] = {
    "IPv4": IPv4Network("172.30.213.0/24"),
    "IPv6": IPv6Network("fd6b:5f1c:213::/64"),
}
# The containers reach the host at these addresses.
GATEWAYS = {family: str(network[1]) for family, network in NETWORKS.items()}
# The network's addresses before this one are left for containers that need a fixed one.
FIRST_POD_INDEX = 10

COMPOSE_TIMEOUT = timedelta(minutes=5)
READY_TIMEOUT = timedelta(minutes=1)
PROBE_TIMEOUT = timedelta(seconds=2)


@dataclass(frozen=True)
class Replica:
    """One pod, as its manifest describes it, and the pod's IP addresses."""

    addresses: Addresses
    pod: Object

    @property
    def address(self) -> str:
        """The pod's first address, at which the kubelet probes it."""
        return next(iter(self.addresses.values()))

    @property
    def container(self) -> Object:
        """The pod's only container."""
        return container_of(self.pod)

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

    def __init__(self, cluster: Cluster, families: list[str], directory: Path) -> None:
        self.cluster = cluster
        self.families = families
        self.directory = directory
        self.replicas: dict[str, Replica] = {}
        # The placeholder keeps the network up, even before any pod is defined.
        placeholder = {
            "image": cluster.stand_in_image,
            "command": ["idle"],
            "networks": {"default": {"ipv4_address": str(NETWORKS["IPv4"][-2])}},
        }
        self._services: dict[str, ComposeService] = {"placeholder": placeholder}
        self._unused_indexes = count(FIRST_POD_INDEX)

    def define(
        self, name: str, workload: Object, index: int | None = None
    ) -> ComposeService:
        """Add or replace the service `name`, which runs one replica of `workload`.

        Unless `index` chooses its addresses, the replica gets new ones each time, as a
        replaced pod would. The caller may change the service before starting it.
        """
        if index is None:
            index = next(self._unused_indexes)
        addresses = {family: str(NETWORKS[family][index]) for family in self.families}

        service = convert(self.cluster, workload, addresses, self.directory / name)
        self._services[name] = service
        self.replicas[name] = Replica(addresses, pod_of(workload))

        if "IPv6" in self.families:
            self._resolve_by_hosts_file(service)
        else:
            self._resolve_by_aliases(service, pod_of(workload))
            service["sysctls"] = {"net.ipv6.conf.all.disable_ipv6": "1"}
        return service

    def _resolve_by_aliases(self, service: ComposeService, pod: Object) -> None:
        """Have Docker's DNS answer for the pod's Services while its container runs."""
        selecting = services_of(self.cluster.objects, pod)
        aliases = [each["metadata"]["name"] for each in selecting]
        service["networks"]["default"]["aliases"] = aliases

    def _resolve_by_hosts_file(self, service: ComposeService) -> None:
        """Have each Service's name resolve only in the families that it lists.

        Docker's DNS cannot do that, and gives every container an IPv4 address too.
        """
        lines = []
        for replica in self.replicas.values():
            for selecting in services_of(self.cluster.objects, replica.pod):
                name = selecting["metadata"]["name"]
                for family in selecting["spec"]["ipFamilies"]:
                    lines.append(f"{replica.addresses[family]} {name}\n")

        hosts = self.directory / "hosts"
        hosts.write_text("".join(lines))
        service["volumes"].append(f"{hosts}:/etc/hosts:ro")
        # Without this, the C library gives only the first address of a name.
        service["environment"]["RESOLV_MULTI"] = "on"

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
        subnets = []
        for family in sorted({"IPv4", *self.families}):
            subnet = {"subnet": str(NETWORKS[family]), "gateway": GATEWAYS[family]}
            subnets.append(subnet)

        network = {
            "internal": True,
            "enable_ipv6": "IPv6" in self.families,
            "ipam": {"config": subnets},
        }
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
