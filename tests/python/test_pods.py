"""Tests the chart's own containers in Docker, with two replicas of each service."""

import os
import subprocess
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import pytest
from support import REPOSITORY, build_directory, built
from support.chart import Object, Values, component_of, of_kind, render
from support.compose import HOST_PROGRAMS, Cluster
from support.compose_project import GATEWAY_ADDRESS, NETWORK, ComposeProject
from support.kube_api import SecretsApi, serving

IMAGE = "actrix-mesh:pods-test"

# The chart derives the names of its objects from the release's.
RELEASE = "trial"
MESH_SECRET = "trial-actrix-mesh-secrets"
PUBLIC_ADDRESS = "trial-actrix-mesh:8080"

# The traced suite has a fixed address, because the services send their spans to it.
SUITE_ADDRESS = str(NETWORK[2])

VALUES: Values = {
    "image": {"tag": "pods-test"},
    "turn": {"replicas": 2, "allowedPeers": [str(NETWORK)], "drainSeconds": 8},
    "console": {"enabled": True},
    "telemetry": {"otlpEndpoint": f"http://{SUITE_ADDRESS}:4317"},
    "settings": {"shutdown": {"delay": "1s"}},
}

# The rolling replacement replaces every replica of these services.
REPLACED_SERVICES = {"ks", "ais", "signaling", "turn"}

SERVICE_ACCOUNT_PATH = "/var/run/secrets/kubernetes.io/serviceaccount"

# `actrix-mesh check` prints a line that starts with "ok" for each of this many steps.
CHECK_STEP_COUNT = 18

HOLDER_TIMEOUT = timedelta(minutes=2)


@pytest.fixture
def objects() -> list[Object]:
    """Render the chart."""
    return render(VALUES, release=RELEASE)


@pytest.fixture
def api(objects: list[Object]) -> SecretsApi:
    """Make an empty store of Secrets, which enforces the chart's Role."""
    role = of_kind(objects, "Role")[0]
    return SecretsApi(role)


@pytest.fixture
def project(
    objects: list[Object], api: SecretsApi, tmp_path: Path
) -> Iterator[ComposeProject]:
    """Build the image and the network. Afterwards, print the logs and clean up."""
    build_image = REPOSITORY / "scripts/image"
    subprocess.run([build_image, built("actrix-mesh"), IMAGE], check=True)

    cluster = Cluster(objects, api.read_secret, stand_in_image=IMAGE)
    project = ComposeProject(cluster, tmp_path)
    project.remove_all()
    project.compose("up", "--no-start")

    yield project

    print(project.compose("logs", "--no-color", "--tail", "15"))
    project.remove_all()


def test_the_charts_containers_work_and_survive_a_rolling_replacement(
    project: ComposeProject, api: SecretsApi
) -> None:
    """The mesh works before, during and after the replacement of its replicas."""
    make_secrets(project, api)

    workloads = workloads_by_replica(project.cluster.objects)
    assert len(workloads) == 12
    for name, workload in workloads.items():
        project.define(name, workload)
    project.start(*workloads)

    assert_mesh_works(project)
    assert "default" in project.execute("operator-0", "actrix-mesh", "realm", "list")
    assert "healthy" in project.execute("console-0", "actrix-mesh", "status")

    replace_replicas(project, workloads)
    assert_mesh_works(project)


def make_secrets(project: ComposeProject, api: SecretsApi) -> None:
    """Run the secrets Job as an install and two upgrades would.

    The Job must add what is missing, and leave whatever exists as it is.
    """
    account_directory = project.directory / "account"
    with serving(api, GATEWAY_ADDRESS, account_directory) as port:
        job = of_kind(project.cluster.objects, "Job")[0]
        service = project.define("secrets", job)
        service["volumes"].append(f"{account_directory}:{SERVICE_ACCOUNT_PATH}:ro")
        service["environment"]["KUBERNETES_SERVICE_HOST"] = GATEWAY_ADDRESS
        service["environment"]["KUBERNETES_SERVICE_PORT"] = str(port)

        project.run_to_end("secrets")
        installed = dict(api.secrets[MESH_SECRET]["data"])

        assert "Made 0 entries" in project.run_to_end("secrets")

        del api.secrets[MESH_SECRET]["data"]["turn"]
        assert "Made 1 entries" in project.run_to_end("secrets")

        # Only the entry that was made again may differ.
        upgraded = dict(api.secrets[MESH_SECRET]["data"])
        upgraded["turn"] = installed["turn"]
        assert upgraded == installed


def workloads_by_replica(objects: list[Object]) -> dict[str, Object]:
    """Name each replica, as in `ks-0` and `ks-1`, and return its workload by name."""
    workloads = {}
    for workload in of_kind(objects, "StatefulSet", "Deployment"):
        component = component_of(workload)
        for number in range(workload["spec"]["replicas"]):
            workloads[f"{component}-{number}"] = workload
    return workloads


def helm_test_pod(project: ComposeProject) -> Object:
    """Return the Pod that `helm test` runs, which holds the operator's keys."""
    return of_kind(project.cluster.objects, "Pod")[0]


def define_suite(
    project: ComposeProject, name: str, arguments: list[str], address: str | None = None
) -> None:
    """Define a container like the operator's that runs `traced-suite` and the SDKs."""
    service = project.define(name, helm_test_pod(project), address)
    service["entrypoint"] = ["/suite/traced-suite"]
    service["command"] = arguments
    service["tmpfs"] = ["/tmp:mode=1777"]

    service["volumes"].extend(HOST_PROGRAMS)
    service["volumes"].append(f"{build_directory()}:/suite:ro")
    service["volumes"].append(f"{os.environ['SDK_PEERS_DIR']}:/peers:ro")

    realm_secret = project.cluster.read_secret(MESH_SECRET, "realm-1")
    service["environment"]["SDK_PEERS_DIR"] = "/peers"
    service["environment"]["REALM_SECRET"] = realm_secret.decode()


def assert_mesh_works(project: ComposeProject) -> None:
    """Check that the Pod of `helm test` and the traced suite both pass."""
    project.define("check", helm_test_pod(project))
    check_output = project.run_to_end("check")
    assert check_output.count("\nok ") == CHECK_STEP_COUNT

    turn = project.replicas["turn-0"]
    first_signaling = project.replicas["signaling-0"]
    second_signaling = project.replicas["signaling-1"]
    arguments = [
        "suite",
        f"{SUITE_ADDRESS}:4317",
        f"{turn.address}:3478",
        f"{first_signaling.address}:8080",
        f"{second_signaling.address}:8080",
        "--",
        "/suite/actrix-mesh",
    ]
    define_suite(project, "suite", arguments, SUITE_ADDRESS)

    # Unlike `run`, `up` gives a container the address that it asks for.
    suite_output = project.compose("up", "--no-deps", "--force-recreate", "suite")
    assert "passed" in suite_output


def replace_replicas(project: ComposeProject, workloads: dict[str, Object]) -> None:
    """Replace the services' replicas one at a time, and check that actors survive.

    The holder is a container that registers the actors and then waits for a line of
    input, after which it checks that they can reconnect and renew their credentials.
    """
    define_suite(project, "holder", ["hold", PUBLIC_ADDRESS])
    command = project.prepare_command("run", "--rm", "-T", "holder")

    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as holder:
        assert holder.stdout
        assert holder.stdout.readline() == "holding\n"

        for name, workload in workloads.items():
            if component_of(workload) in REPLACED_SERVICES:
                project.define(name, workload)
                project.start(name)

        output, _ = holder.communicate("\n", timeout=HOLDER_TIMEOUT.total_seconds())
        assert output == "passed\n"
