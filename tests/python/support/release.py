"""Installs and upgrades the chart in Docker, in the order in which Helm works."""

import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from . import eventually
from .chart import Object, Values, component_of, named, of_kind, pod_of, render
from .compose import Cluster
from .compose_project import GATEWAYS, NETWORKS, ComposeProject
from .kube_api import SecretsApi, serving

IMAGE_TAG = "pods-test"
IMAGE = f"actrix-mesh:{IMAGE_TAG}"

# The chart derives the names of its objects from the release's.
RELEASE_NAME = "trial"
PREFIX = "trial-actrix-mesh"
MESH_SECRET = f"{PREFIX}-secrets"

SERVICE_ACCOUNT_PATH = "/var/run/secrets/kubernetes.io/serviceaccount"

NETWORK_TIMEOUT = timedelta(seconds=30)
RELAY_TIMEOUT = timedelta(minutes=1)


class Release:
    """One release of the chart, in a cluster that has the given IP families."""

    def __init__(self, families: list[str], directory: Path) -> None:
        self.api = SecretsApi()
        cluster = Cluster([], self.api.read_secret, stand_in_image=IMAGE)
        self.project = ComposeProject(cluster, families, directory)
        # The containers reach the host, and so the mocks, at this address.
        self.gateway = GATEWAYS[families[0]]

    @property
    def objects(self) -> list[Object]:
        """The objects that were rendered last."""
        return self.project.cluster.objects

    def render(self, values: Values) -> None:
        """Render the chart for this cluster and its image. Nothing is started."""
        common = {"image": {"tag": IMAGE_TAG}, "ipFamilies": self.project.families}
        objects = render(common | values, release=RELEASE_NAME)
        self.project.cluster = replace(self.project.cluster, objects=objects)

    def apply(self, values: Values) -> dict[str, str]:
        """Upgrade as `helm upgrade --install --wait`, and return each Job's output.

        Replicas that are running already are left as they are.
        """
        self.render(values)
        outputs = self._run_hooks("pre-upgrade")
        self.start_missing_replicas()
        return outputs | self._run_hooks("post-upgrade")

    def _run_hooks(self, event: str) -> dict[str, str]:
        """Run the Jobs of one of Helm's events, in the order of their weights."""
        outputs = {}
        for job in sorted(of_kind(self.objects, "Job"), key=hook_weight):
            if event in job["metadata"]["annotations"]["helm.sh/hook"].split(","):
                outputs[component_of(job)] = self.run_job(job)
        return outputs

    def run_job(self, job: Object) -> str:
        """Run a Job, which must succeed, with the rights of its service account."""
        name = component_of(job)
        service = self.project.define(name, job)
        spec = pod_of(job)["spec"]
        if not spec.get("automountServiceAccountToken", True):
            return self.project.run_to_end(name)

        self.api.rules = rules_of(self.objects, spec["serviceAccountName"])
        account_directory = self.project.directory / "account"
        with serving(self.api, self.gateway, account_directory) as port:
            service["volumes"].append(f"{account_directory}:{SERVICE_ACCOUNT_PATH}:ro")
            service["environment"]["KUBERNETES_SERVICE_HOST"] = self.gateway
            service["environment"]["KUBERNETES_SERVICE_PORT"] = str(port)
            return self.project.run_to_end(name)

    def workloads_by_replica(self) -> dict[str, Object]:
        """Return the workload of each replica, under a name such as `ks-0`."""
        workloads = {}
        for workload in of_kind(self.objects, "StatefulSet", "Deployment"):
            component = component_of(workload)
            for number in range(workload["spec"]["replicas"]):
                workloads[f"{component}-{number}"] = workload
        return workloads

    def start_missing_replicas(self) -> None:
        """Start the replicas that have not been started, and wait for their probes."""
        missing = []
        for name, workload in self.workloads_by_replica().items():
            if name not in self.project.replicas:
                self.project.define(name, workload)
                missing.append(name)
        if missing:
            self.project.start(*missing)

    def test_pod(self) -> Object:
        """Return the Pod that `helm test` runs, which holds the operator's keys."""
        return named(self.objects, "Pod", f"{PREFIX}-check")

    def helm_test(self) -> str:
        """Run the Pod of `helm test`, which must succeed, and return its output."""
        self.project.define("check", self.test_pod())
        return self.project.run_to_end("check")

    def operate(self, *arguments: str) -> str:
        """Run an `actrix-mesh` command in the operator's pod, and return its output."""
        return self.project.execute("operator-0", "actrix-mesh", *arguments)

    def assert_relays(self, family: str, actor: str, turn_secret: str) -> None:
        """Have coturn's client pass packets between two allocations of `family`."""
        address = self.project.replicas["turn-0"].addresses[family]
        # The clients are each other's peers, and send five packets each, without RTCP.
        command = ["turnutils_uclient", "-v", "-y", "-c", "-n", "5"]
        command.extend(["-u", actor, "-W", turn_secret])
        if family == "IPv6":
            command.append("-x")

        timeout = RELAY_TIMEOUT.total_seconds()
        output = subprocess.check_output(
            [*command, address], text=True, timeout=timeout
        )
        assert f"Received relay addr: {address}:" in output, output
        assert "tot_send_msgs=10, tot_recv_msgs=10" in output, output


def hook_weight(hook: Object) -> int:
    """Return the weight by which Helm orders the hooks of one event."""
    return int(hook["metadata"]["annotations"]["helm.sh/hook-weight"])


def rules_of(objects: list[Object], account: str) -> list[Object]:
    """Return the rules of the Roles that are bound to a service account."""
    assert named(objects, "ServiceAccount", account)

    rules = []
    for binding in of_kind(objects, "RoleBinding"):
        if any(subject["name"] == account for subject in binding["subjects"]):
            role = named(objects, "Role", binding["roleRef"]["name"])
            rules.extend(role["rules"])
    return rules


def can_listen_on(family: str) -> bool:
    """Return whether the host's address is usable. A new IPv6 address takes a while."""
    socket_family = socket.AF_INET6 if NETWORKS[family].version == 6 else socket.AF_INET
    try:
        socket.create_server((GATEWAYS[family], 0), family=socket_family).close()
    except OSError:
        return False
    return True


@contextmanager
def empty_cluster(families: list[str], directory: Path) -> Iterator[Release]:
    """Make the network for a release. Afterwards, print the logs and clean up."""
    release = Release(families, directory)
    project = release.project
    project.remove_all()
    try:
        project.compose("up", "--detach")
        eventually(
            "the network is up", lambda: can_listen_on(families[0]), NETWORK_TIMEOUT
        )
        yield release
    finally:
        print(project.compose("logs", "--no-color", "--tail", "15"))
        project.remove_all()
