"""Tests the chart's own containers in Docker."""

import os
import re
import subprocess
from datetime import timedelta
from pathlib import Path

import pytest
from support import (
    REPOSITORY,
    actrix_site,
    build_directory,
    built,
    eventually,
    own_servers,
)
from support.actrix_site import ActrixSite
from support.chart import Values, component_of, named
from support.compose import HOST_PROGRAMS
from support.compose_project import NETWORKS
from support.release import IMAGE, MESH_SECRET, PREFIX, Release, empty_cluster

PUBLIC_ADDRESS = f"{PREFIX}:8080"

# The traced suite has a fixed address, because the services send their spans to it.
SUITE_INDEX = 2
SUITE_ADDRESS = str(NETWORKS["IPv4"][SUITE_INDEX])

REPLICATED: Values = {
    "turn": {"replicas": 2, "allowedPeers": [str(NETWORKS["IPv4"])], "drainSeconds": 8},
    "console": {"enabled": True},
    "telemetry": {"otlpEndpoint": f"http://{SUITE_ADDRESS}:4317"},
    "settings": {"shutdown": {"delay": "1s"}},
}

# These values save time where the number of replicas does not matter.
SINGLE_REPLICAS: Values = {name: {"replicas": 1} for name in ("ks", "ais", "signaling")}

# The rolling replacement replaces every replica of these services.
REPLACED_SERVICES = {"ks", "ais", "signaling", "turn"}

# `actrix-mesh check` prints a line that starts with "ok" for each of this many steps.
CHECK_STEP_COUNT = 21
# It can try this step only if two connections reach different replicas.
ACROSS_REPLICAS = "signals across replicas"

HOLDER_TIMEOUT = timedelta(minutes=2)
SPAN_TIMEOUT = timedelta(seconds=30)


@pytest.fixture(scope="module", autouse=True)
def image() -> None:
    """Build the image, once for all tests."""
    build_image = REPOSITORY / "scripts/image"
    subprocess.run([build_image, built("actrix-mesh"), IMAGE], check=True)


def test_the_charts_containers_work_and_survive_a_rolling_replacement(
    tmp_path: Path,
) -> None:
    """The mesh works before, during and after the replacement of its replicas.

    IPv6 is switched off in every container.
    """
    with empty_cluster(["IPv4"], tmp_path) as release:
        release.render(REPLICATED)
        make_secrets(release)

        assert len(release.workloads_by_replica()) == 12
        release.start_missing_replicas()

        assert_mesh_works(release)
        assert "default" in release.operate("realm", "list")
        # The suite was the collector, so its absence is the one fault there may be.
        command = release.project.prepare_command(
            "exec", "-T", "console-0", "actrix-mesh", "status"
        )
        status = subprocess.run(command, capture_output=True, text=True, check=False)
        assert len(re.findall(r":5005\d +ready", status.stdout)) == 8, status
        assert set(re.findall(r"FAULT: (.*)", status.stdout)) <= {"collector"}, status

        replace_replicas(release)
        assert_mesh_works(release)


@pytest.mark.parametrize("families", [["IPv6"], ["IPv6", "IPv4"]], ids="+".join)
def test_the_charts_containers_work_over_ipv6(
    families: list[str], tmp_path: Path
) -> None:
    """The pods find each other once each, and serve clients in every family."""
    with empty_cluster(families, tmp_path) as release:
        release.apply({"ks": {"replicas": 1}, "console": {"enabled": True}})
        release.helm_test()

        status = release.project.execute("console-0", "actrix-mesh", "status")
        assert re.match(r"healthy +yes", status), status
        for name, replica in release.project.replicas.items():
            if name.startswith(tuple(REPLACED_SERVICES)):
                assert f"[{replica.addresses['IPv6']}]:" in status, status
        assert str(NETWORKS["IPv4"][0]).removesuffix("0") not in status, status

        first = release.project.replicas["signaling-0"]
        second = release.project.replicas["signaling-1"]
        turn_secret = release.api.read_secret(MESH_SECRET, "turn").decode()
        for family in families:
            report = release.operate(
                "check",
                f"--signaling-url={signaling_url(first.addresses[family])}",
                f"--other-signaling-url={signaling_url(second.addresses[family])}",
            )
            assert re.search(rf"^ok +{ACROSS_REPLICAS}", report, re.MULTILINE), report
            release.assert_relays(family, "1@1/acme:phone:1", turn_secret)


def test_the_import_comes_before_the_first_start_and_can_be_repeated(
    tmp_path: Path,
) -> None:
    """The documented steps work, first beside a running actrix and then without."""
    site = ActrixSite(tmp_path / "actrix")
    source = {"claim": "actrix", "user": 1000}
    importing = SINGLE_REPLICAS | {"import": source | {"mode": "enabled"}}

    with empty_cluster(["IPv4"], tmp_path) as release:
        release.project.cluster.claims["actrix"] = site.directory

        outputs = release.apply({"import": source | {"mode": "prepare"}})
        assert "This was a dry run" in outputs["import"]
        assert release.workloads_by_replica().keys() == {"postgres-0", "redis-0"}
        own_turn_secret = secret_lines(release, "turn")
        own_console_token = secret_lines(release, "console")
        assert len(own_turn_secret) == len(own_console_token) == 1

        report = release.apply(importing)["import"]
        for kind in ("realms", "actors", "signing keys"):
            assert re.search(rf"^{kind} +1 +0 +0$", report, re.MULTILINE), report
        assert_serves_actrixs_realm(release)

        site.add_realm(actrix_site.REALM_ID + 1, "later-shop")
        site.stop()
        report = release.apply(importing)["import"]
        assert re.search(r"^realms +1 +0 +1$", report, re.MULTILINE), report
        assert "later-shop" in release.operate("realm", "list")
        release.helm_test()

        turn_secrets = [*own_turn_secret, actrix_site.TURN_SECRET]
        console_tokens = [*own_console_token, f"actrix:{actrix_site.ADMIN_PASSWORD}"]
        assert secret_lines(release, "turn") == turn_secrets
        assert secret_lines(release, "console") == console_tokens


def test_the_users_own_servers_and_secret_work_with_an_import(tmp_path: Path) -> None:
    """Each server demands a client certificate, and the Secret is never written."""
    site = ActrixSite(tmp_path / "actrix")
    mesh_secrets = own_servers.new_mesh_secrets(tmp_path / "mesh-secrets")
    api_keys: list[str | None] = []

    with (
        empty_cluster(["IPv6", "IPv4"], tmp_path) as release,
        own_servers.collecting(release, api_keys) as collector_url,
    ):
        release.project.cluster.claims["actrix"] = site.directory
        own_servers.start_databases(release)
        values = SINGLE_REPLICAS | {
            "import": {"mode": "enabled", "claim": "actrix"},
            "secrets": {"existingSecret": "mine"},
            "tls": {"mode": "disabled"},
            "postgres": secrets_of("postgres") | {"ksUrlKey": "ks-url"},
            "redis": secrets_of("redis"),
            "telemetry": secrets_of("collector")
            | {"otlpEndpoint": collector_url, "headersKey": "headers"},
        }

        # Nothing starts while the Secret lacks actrix's lines.
        release.api.write_secret("mine", mesh_secrets)
        with pytest.raises(AssertionError, match="turn is managed elsewhere"):
            release.apply(values)
        assert "ks-0" not in release.project.replicas

        mesh_secrets["turn"] += f"\n{actrix_site.TURN_SECRET}".encode()
        mesh_secrets["console"] += f"\nactrix:{actrix_site.ADMIN_PASSWORD}".encode()
        release.api.write_secret("mine", mesh_secrets)
        release.apply(values)

        assert_serves_actrixs_realm(release)
        eventually("spans arrive", lambda: bool(api_keys), SPAN_TIMEOUT)
        assert set(api_keys) == {own_servers.API_KEY}
        # This fails if any replica has a fault with one of the servers.
        release.operate("status")


def signaling_url(address: str) -> str:
    """Return the URL of the signaling replica that has an IPv4 or IPv6 `address`."""
    host = f"[{address}]" if ":" in address else address
    return f"ws://{host}:8080/signaling/ws"


def secrets_of(server: str) -> Values:
    """Return the values that name the Secrets for one of the user's own servers."""
    return {
        "existingSecret": server,
        "caKey": "ca.crt",
        "clientCertSecret": f"{server}-client",
    }


def secret_lines(release: Release, entry: str) -> list[str]:
    """Return the lines of an entry of the mesh's Secret."""
    return release.api.read_secret(MESH_SECRET, entry).decode().splitlines()


def assert_serves_actrixs_realm(release: Release) -> None:
    """Check that actrix's secrets admit, and that the mesh's key ids follow its."""
    keys = release.operate("keys", "list")
    assert re.findall(r"^ *(\d+) ", keys, re.MULTILINE) == ["1", "1000002"], keys

    realm = str(actrix_site.REALM_ID)
    secret = actrix_site.REALM_SECRET
    release.operate("check", "--realm", realm, "--realm-secret", secret)
    release.assert_relays("IPv4", actrix_site.ACTOR_ID, actrix_site.TURN_SECRET)


def make_secrets(release: Release) -> None:
    """Run the secrets Job as an install and two upgrades would.

    The Job must add what is missing, and leave whatever exists as it is.
    """
    secrets = release.api.secrets
    job = named(release.objects, "Job", MESH_SECRET)

    release.run_job(job)
    installed = dict(secrets[MESH_SECRET]["data"])

    assert "Made 0 entries" in release.run_job(job)

    del secrets[MESH_SECRET]["data"]["turn"]
    assert "Made 1 entries" in release.run_job(job)

    # Only the entry that was made again may differ.
    upgraded = dict(secrets[MESH_SECRET]["data"])
    upgraded["turn"] = installed["turn"]
    assert upgraded == installed


def define_suite(
    release: Release, name: str, arguments: list[str], index: int | None = None
) -> None:
    """Define a container like the operator's that runs `traced-suite` and the SDKs."""
    service = release.project.define(name, release.test_pod(), index)
    service["entrypoint"] = ["/suite/traced-suite"]
    service["command"] = arguments
    service["tmpfs"] = ["/tmp:mode=1777"]

    service["volumes"].extend(HOST_PROGRAMS)
    service["volumes"].append(f"{build_directory()}:/suite:ro")
    service["volumes"].append(f"{os.environ['SDK_PEERS_DIR']}:/peers:ro")

    realm_secret = release.api.read_secret(MESH_SECRET, "realm-1")
    service["environment"]["SDK_PEERS_DIR"] = "/peers"
    service["environment"]["REALM_SECRET"] = realm_secret.decode()


def assert_mesh_works(release: Release) -> None:
    """Check that the Pod of `helm test` and the traced suite both pass."""
    # No balancer stands behind the public Service here, so that is left to chance.
    lines = release.helm_test().splitlines()
    passed = [line for line in lines if line.startswith("ok ")]
    others = [line for line in passed if ACROSS_REPLICAS not in line]
    assert len(others) == CHECK_STEP_COUNT - 1, lines

    project = release.project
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
    define_suite(release, "suite", arguments, SUITE_INDEX)

    # Unlike `run`, `up` gives a container the address that it asks for.
    suite_output = project.compose("up", "--no-deps", "--force-recreate", "suite")
    assert "passed" in suite_output


def replace_replicas(release: Release) -> None:
    """Replace the services' replicas one at a time, and check that actors survive.

    The holder is a container that registers the actors and then waits for a line of
    input, after which it checks that they can reconnect and renew their credentials.
    """
    project = release.project
    define_suite(release, "holder", ["hold", PUBLIC_ADDRESS])
    command = project.prepare_command("run", "--rm", "-T", "holder")

    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as holder:
        assert holder.stdout
        assert holder.stdout.readline() == "holding\n"

        for name, workload in release.workloads_by_replica().items():
            if component_of(workload) in REPLACED_SERVICES:
                project.define(name, workload)
                project.start(name)

        output, _ = holder.communicate("\n", timeout=HOLDER_TIMEOUT.total_seconds())
        assert output == "passed\n"
