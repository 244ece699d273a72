"""Tests what can be known about the Helm chart without a cluster."""

import os
import re
import subprocess
from pathlib import Path

import helm_python
import kubernetes_validate  # type: ignore[import-untyped]
import pytest
import yaml
from support import REPOSITORY, built, network_policy
from support.chart import (
    CHART,
    Object,
    Values,
    container_of,
    named,
    of_kind,
    pod_of,
    pods_by_component,
    render,
    render_files,
)
from support.compose import environment

OLDEST_KUBERNETES = "1.28"
NEWEST_KUBERNETES = "1.37"

# Helm allows no longer name for a release, and Kubernetes none for a Service.
MAX_RELEASE_NAME_LENGTH = 53
MAX_OBJECT_NAME_LENGTH = 63

# The schemas of these kinds come with their operators, and not with Kubernetes.
CUSTOM_KINDS = {"Certificate", "HTTPRoute", "PrometheusRule", "ServiceMonitor"}

# The results of these template functions can differ from one render to the next.
UNREPEATABLE_FUNCTIONS = re.compile(r"\b(lookup|rand[A-Z]\w*|uuidv4|gen[A-Z]\w*|now)\b")

# Only the mesh's own pods may connect to these ports.
INTERNAL_PORTS = {
    "ks": 50051,
    "ais": 50052,
    "signaling": 50053,
    "turn": 50054,
    "postgres": 5432,
    "redis": 6379,
}

# This text stands in for every value that a pod reads from a Secret.
PLACEHOLDER_SECRET = "password"

PLAIN_MANIFESTS_HEADER = (
    "# The chart with its default values, for the namespace default."
    " `just docs` writes this file.\n"
)


def load_values(file: Path) -> Values:
    """Read a file of values."""
    values: Values = yaml.safe_load(file.read_text())
    return values


# Between them, these sets of values turn on the chart's optional parts.
VALUE_SETS: dict[str, Values] = {
    "default": {},
    "production": load_values(CHART / "values-production.yaml"),
    "kind": load_values(REPOSITORY / "k8s/kind-values.yaml"),
    "minimal": {
        "ks": {"replicas": 1},
        "ais": {"replicas": 1},
        "signaling": {"replicas": 1},
        "firstRealm": False,
        "operator": {"enabled": False},
        "tls": {"mode": "disabled"},
        "networkPolicy": {"enabled": False},
        "secrets": {"existingSecret": "mine"},
        "postgres": {"existingSecret": "postgres"},
        "redis": {"existingSecret": "redis"},
    },
    "one address per pod": {
        "turn": {
            "exposure": "loadBalancer",
            "egressMatchesAddress": True,
            "instances": [
                {"address": "203.0.113.1"},
                {"address": "203.0.113.2", "imageTag": "old"},
            ],
            "relayPorts": {"first": 50000, "last": 50009},
        },
        "tls": {"mode": "existing", "secretPrefix": "certificates"},
        "signaling": {"trustedProxies": ["10.0.0.0/8"], "serviceType": "LoadBalancer"},
        "gateway": {
            "enabled": True,
            "host": "mesh.example.com",
            "parentRefs": [{"name": "edge"}],
        },
        "settings": {"limits": {"connections": 1000000, "rate": False}},
    },
    "dual-stack with an import": {
        "ipFamilies": ["IPv4", "IPv6"],
        "import": {"mode": "enabled", "claim": "actrix"},
        "turn": {
            "exposure": "loadBalancer",
            "egressMatchesAddress": True,
            "instances": [
                {"address": "203.0.113.1", "secondAddress": "2001:db8::1"},
                {"address": "2001:db8:2::"},
            ],
            "relayPorts": {"first": 50000, "last": 50001},
            "tlsSecret": "turn",
            "trustedProxies": ["10.0.0.0/8", "fd00::/8"],
        },
        "telemetry": {"otlpEndpoint": "https://[2001:db8::3]/otlp"},
    },
}

for_each_value_set = pytest.mark.parametrize(
    "values", VALUE_SETS.values(), ids=VALUE_SETS.keys()
)


@for_each_value_set
def test_it_lints_and_renders_valid_objects_alike_every_time(values: Values) -> None:
    """The chart lints, renders alike twice, and gives valid objects but no Secret."""
    report = helm_python.lint(CHART, values, strict=True)
    assert not report["errors"], report

    first_render = render_files(values)
    second_render = render_files(values)
    assert first_render == second_render

    objects = render(values, release="r" * MAX_RELEASE_NAME_LENGTH)
    assert not of_kind(objects, "Secret")

    for rendered in objects:
        assert len(rendered["metadata"]["name"]) <= MAX_OBJECT_NAME_LENGTH
        if rendered["kind"] not in CUSTOM_KINDS:
            kubernetes_validate.validate(rendered, OLDEST_KUBERNETES, strict=True)
            kubernetes_validate.validate(rendered, NEWEST_KUBERNETES, strict=True)


def read_placeholder(secret: str, key: str) -> bytes:
    """Return the same placeholder for every entry of every Secret."""
    return PLACEHOLDER_SECRET.encode()


def variables_of(pod: Object) -> dict[str, str]:
    """Return the variables that a pod's container would get."""
    addresses = {"IPv4": "10.1.2.3", "IPv6": "fd00::3"}
    return environment(container_of(pod), addresses, read_placeholder)


def checkable_variables(pod: Object) -> dict[str, str]:
    """Return a pod's variables, except those that need its Secrets or its files."""
    checkable = {}
    for name, value in variables_of(pod).items():
        if value != PLACEHOLDER_SECRET and "CA_FILE" not in name:
            checkable[name] = value
    return checkable


@for_each_value_set
def test_the_binary_accepts_each_pods_settings_and_drains_within_its_grace(
    values: Values,
) -> None:
    """Each pod's settings are valid, and it stops before Kubernetes would kill it."""
    pods = pods_by_component(render(values), "Deployment")

    for component, pod in pods.items():
        variables = checkable_variables(pod)
        command = [str(built("actrix-mesh")), "config", "check"]
        subprocess.run(command, env=variables, check=True)

        # The operator's pod is idle, so it has nothing to drain.
        if component != "operator":
            deadline = variables["ACTRIX_SHUTDOWN_DEADLINE"]
            deadline_seconds = int(deadline.removesuffix("s"))
            assert deadline_seconds < pod["spec"]["terminationGracePeriodSeconds"]


def test_no_template_looks_anything_up_or_draws_at_random() -> None:
    """No template calls a function that would make two renders differ."""
    for template in (CHART / "templates").iterdir():
        assert not UNREPEATABLE_FUNCTIONS.search(template.read_text()), template


def mounted_entries(pod: Object) -> set[str]:
    """Return the names of all the entries of Secrets that a pod mounts."""
    entries = set()
    for volume in pod["spec"]["volumes"]:
        for item in volume["secret"]["items"]:
            entries.add(item["key"])
    return entries


def test_each_pod_mounts_the_secrets_of_its_own_hops_and_no_others(
    tmp_path: Path,
) -> None:
    """A pod gets a hop's key only if it is that hop's caller or its callee."""
    program = built("actrix-mesh")
    setting = f"secrets.dir={tmp_path}"
    subprocess.run([program, "secrets", "init", "--set", setting], check=True)

    # A hop's key is in a file named hop-CALLER-CALLEE.
    hop_keys = [file.name for file in tmp_path.glob("hop-*")]
    other_secrets = {
        "ks": {"keys-at-rest"},
        "ais": {"turn", "cache-ais", "realm-1"},
        "signaling": {"cache-signaling"},
        "turn": {"turn", "cache-turn"},
        "console": {"console"},
        "operator": {"console", "realm-1"},
    }

    objects = render({"console": {"enabled": True}})
    pods = pods_by_component(objects, "Deployment")
    assert pods.keys() == other_secrets.keys()

    for component, pod in pods.items():
        own_hop_keys = {key for key in hop_keys if component in key.split("-")[1:]}
        tls_files = {"ca.crt", f"{component}.crt", f"{component}.key"}
        expected = own_hop_keys | other_secrets[component] | tls_files
        assert mounted_entries(pod) == expected


def test_the_policies_allow_exactly_the_hops_of_the_design() -> None:
    """The callers' policies and the callees' policies each allow just these calls."""
    expected_callees: dict[str, set[str]] = {
        "ks": {"postgres", "redis"},
        "ais": {"ks", "postgres", "redis"},
        "signaling": {"ks", "ais", "signaling", "redis"},
        "turn": {"ks", "ais", "redis"},
        "console": {"ks", "ais", "signaling", "turn"},
        "operator": {"ks", "ais", "signaling", "turn"},
        "postgres": set(),
        "redis": set(),
    }
    objects = render({"console": {"enabled": True}})
    pods = pods_by_component(objects, "Deployment", "StatefulSet")

    for allows in (network_policy.allows_ingress, network_policy.allows_egress):
        allowed_callees: dict[str, set[str]] = {caller: set() for caller in pods}
        for caller in pods:
            for callee, port in INTERNAL_PORTS.items():
                if allows(objects, pods[caller], pods[callee], port):
                    allowed_callees[caller].add(callee)
        assert allowed_callees == expected_callees, allows.__name__


def test_every_pod_can_be_placed_and_none_changes_with_the_version_alone() -> None:
    """Every pod takes a node selector and tolerations, and has no version label.

    With that label, an upgrade would replace even the pods whose image stays. The Job
    may have it, because it runs anew at each upgrade.
    """
    placement = {
        "nodeSelector": {"pool": "mesh"},
        "tolerations": [{"key": "mesh", "operator": "Exists"}],
    }
    components = [
        "ks",
        "ais",
        "signaling",
        "turn",
        "operator",
        "secrets",
        "postgres",
        "redis",
    ]
    values: Values = dict.fromkeys(components, placement)
    values["import"] = placement | {"mode": "enabled", "claim": "actrix"}
    objects = render(values)

    for workload in of_kind(objects, "Deployment", "StatefulSet", "Job"):
        pod = pod_of(workload)
        assert placement.items() <= pod["spec"].items()
        if workload["kind"] != "Job":
            assert "app.kubernetes.io/version" not in pod["metadata"]["labels"]


def test_the_import_may_reach_only_what_it_needs() -> None:
    """The import is a restricted pod, with rights to the database and to one Secret."""
    objects = render({"import": {"mode": "enabled", "claim": "actrix"}})
    pods = pods_by_component(objects, "Deployment", "StatefulSet", "Job")
    job = pods["import"]

    for allows in (network_policy.allows_ingress, network_policy.allows_egress):
        reachable = set()
        for callee, port in INTERNAL_PORTS.items():
            if allows(objects, job, pods[callee], port):
                reachable.add(callee)
        assert reachable == {"postgres"}, allows.__name__

    # The import runs under the policy of the revision before, which may have had none.
    assert network_policy.allows_ingress(render({}), job, pods["postgres"], 5432)
    api_rule = network_policy.policy_of(objects, job)["egress"][-1]
    assert network_policy.opens_tcp_port(api_rule, 6443)

    (rule,) = named(objects, "Role", "actrix-mesh-import")["rules"]
    assert rule["verbs"] == ["get", "update"]
    assert rule["resourceNames"] == ["actrix-mesh-secrets"]

    # ks meets the Pod Security level `restricted`, which allows these volumes too.
    assert job["spec"]["securityContext"] == pods["ks"]["spec"]["securityContext"]
    privileges = container_of(job)["securityContext"]
    assert privileges == container_of(pods["ks"])["securityContext"]
    for volume in job["spec"]["volumes"]:
        assert volume.keys() <= {"name", "secret", "persistentVolumeClaim", "emptyDir"}


def test_each_of_turns_instances_serves_the_families_of_its_addresses() -> None:
    """An instance's listeners and its load balancer follow from its addresses."""
    objects = render(VALUE_SETS["dual-stack with an import"])

    both = variables_of(pod_of(named(objects, "Deployment", "actrix-mesh-0-turn")))
    assert both["ACTRIX_TURN_LISTEN"] == "0.0.0.0:3478,[::]:3478"
    assert both["ACTRIX_TURN_TLS_LISTEN"] == "0.0.0.0:5349,[::]:5349"
    assert both["ACTRIX_TURN_ADVERTISE"] == "203.0.113.1,2001:db8::1"
    assert both["ACTRIX_TURN_TRUSTED_PROXIES"] == "10.0.0.0/8,fd00::/8"
    balancer = named(objects, "Service", "actrix-mesh-0-turn")["spec"]
    assert balancer["ipFamilyPolicy"] == "RequireDualStack"

    ipv6 = variables_of(pod_of(named(objects, "Deployment", "actrix-mesh-1-turn")))
    assert ipv6["ACTRIX_TURN_LISTEN"] == "[::]:3478"
    balancer = named(objects, "Service", "actrix-mesh-1-turn")["spec"]
    assert balancer["ipFamilies"] == ["IPv6"]
    assert balancer["loadBalancerIP"] == "2001:db8:2::"


@pytest.mark.parametrize(
    ("url", "ports"),
    [
        ("http://collector:4317", [4317]),
        ("http://[2001:db8::3]:4318", [4317, 4318]),
        ("https://[2001:db8::3]/otlp", [4317, 443]),
    ],
)
def test_the_policies_open_the_collectors_port(url: str, ports: list[int]) -> None:
    """The services may reach the port that the collector's URL names or implies."""
    objects = render({"telemetry": {"otlpEndpoint": url}})
    rules = named(objects, "NetworkPolicy", "actrix-mesh-ks")["spec"]["egress"]
    assert [entry["port"] for entry in rules[-1]["ports"]] == ports


def test_the_first_charts_values_still_give_a_mesh_without_ipv6() -> None:
    """`--reuse-values` leaves out the values that the first chart did not have.

    No pod then listens on IPv6, which fails on a node whose kernel has none.
    """
    # A null removes a value's default.
    collector_values = ["existingSecret", "headersKey", "caKey", "clientCertSecret"]
    without_later_values: Values = {
        "ipFamilies": None,
        "import": None,
        "postgres": {"clientCertSecret": None},
        "redis": {"clientCertSecret": None},
        "turn": {"trustedProxies": None},
        "networkPolicy": {"kubernetesApi": None},
        "telemetry": dict.fromkeys(collector_values),
    }
    objects = render(without_later_values)
    assert objects == render({})

    for pod in pods_by_component(objects, "Deployment").values():
        assert "::" not in " ".join(variables_of(pod).values())


def on_host_network(instance: Values) -> Values:
    """Return values that run one instance of turn on its node's network."""
    return {
        "turn": {"exposure": "hostNetwork", "instances": [instance]},
        "networkPolicy": {"enabled": False},
    }


@pytest.mark.parametrize(
    ("values", "expected_words"),
    [
        ({"turn": {"replicas": 2}}, "turn.allowedPeers"),
        ({"turn": {"exposure": "hostNetwork"}}, "networkPolicy.nodeCIDRs"),
        ({"turn": {"exposure": "loadBalancer"}}, "turn.instances"),
        ({"turn": {"relayPorts": {"first": 60000, "last": 50000}}}, "is below"),
        ({"tls": {"mode": "certManager"}}, "tls.issuerRef"),
        ({"secrets": {"existingSecret": "mine"}}, "tls.mode"),
        (on_host_network({"address": "203.0.113.1"}), "needs a nodeSelector"),
        (
            on_host_network({"address": "2001:db8::1", "nodeSelector": {"a": "b"}}),
            "IPv4",
        ),
        (
            {"ingress": {"enabled": True, "host": "a.example"}},
            "signaling.trustedProxies",
        ),
        ({"ais": {"autoscaling": {"maxReplicas": 1}}}, "below ais.replicas"),
        ({"settings": {"store": {"url": "postgres://x"}}}, "existingSecret"),
        ({"import": {"mode": "enabled"}}, "import.claim"),
        ({"redis": {"clientCertSecret": "mine"}}, "redis.existingSecret"),
        ({"telemetry": {"headersKey": "headers"}}, "telemetry.existingSecret"),
        ({"settings": {"telemetry": {"otlp_headers": "a=b"}}}, "telemetry.headersKey"),
        (
            on_host_network({"address": "203.0.113.1", "secondAddress": "203.0.113.2"}),
            "different IP families",
        ),
        ({"signalling": {}}, "signalling"),
        ({"ks": {"replicas": 0}}, "replicas"),
    ],
)
def test_values_that_cannot_work_fail_with_a_sentence(
    values: Values, expected_words: str
) -> None:
    """Rendering fails with a message that names the value to change."""
    with pytest.raises(helm_python.HelmError, match=expected_words):
        render(values)


def plain_manifests() -> str:
    """Return the chart with its default values, as one file for `kubectl apply`."""
    objects = []
    for rendered in render({}):
        # The only bare Pod is the one that `helm test` runs.
        if rendered["kind"] == "Pod":
            continue

        # The annotations are Helm's hooks, which mean nothing to kubectl.
        rendered["metadata"].pop("annotations", None)

        # A finished Job must be gone before the file can be applied again.
        if rendered["kind"] == "Job":
            rendered["spec"]["ttlSecondsAfterFinished"] = 60
        objects.append(rendered)

    documents = yaml.safe_dump_all(
        objects, sort_keys=False, default_flow_style=None, width=120
    )
    return PLAIN_MANIFESTS_HEADER + documents


def test_the_plain_manifests_are_the_charts() -> None:
    """The plain manifests are up to date. Setting WRITE_MANIFESTS rewrites them."""
    file = REPOSITORY / "k8s/actrix-mesh.yaml"
    expected = plain_manifests()
    if os.environ.get("WRITE_MANIFESTS"):
        file.write_text(expected)

    assert file.read_text() == expected


def test_the_tracing_stack_is_valid() -> None:
    """The manifests of the collector and of Jaeger pass Kubernetes' schemas."""
    text = (REPOSITORY / "k8s/tracing.yaml").read_text()
    for document in yaml.safe_load_all(text):
        kubernetes_validate.validate(document, NEWEST_KUBERNETES, strict=True)
