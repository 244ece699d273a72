"""What can be known of the chart without a cluster."""

import os
import re
import subprocess

import helm_python
import kubernetes_validate
import pytest
import yaml
from support import REPOSITORY, built
from support.chart import CHART, of_kind, pod_of, render, render_files, selects
from support.compose import environment

ONE = {"replicas": 1}
VALUE_SETS = {
    "default": {},
    "production": yaml.safe_load((CHART / "values-production.yaml").read_text()),
    "kind": yaml.safe_load((REPOSITORY / "k8s/kind-values.yaml").read_text()),
    "minimal": {
        "ks": ONE,
        "ais": ONE,
        "signaling": ONE,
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
            "instances": [{"address": "203.0.113.1"}, {"address": "203.0.113.2", "imageTag": "old"}],
            "relayPorts": {"first": 50000, "last": 50009},
        },
        "tls": {"mode": "existing", "secretPrefix": "certificates"},
        "signaling": {"trustedProxies": ["10.0.0.0/8"], "serviceType": "LoadBalancer"},
        "gateway": {"enabled": True, "host": "mesh.example.com", "parentRefs": [{"name": "edge"}]},
        "settings": {"limits": {"connections": 1000000, "rate": False}},
    },
}
# Their schemas come with their operators, not with Kubernetes.
CUSTOM_KINDS = {"Certificate", "HTTPRoute", "PrometheusRule", "ServiceMonitor"}
each_value_set = pytest.mark.parametrize("values", VALUE_SETS.values(), ids=VALUE_SETS.keys())


def mesh_pods(objects):
    return {pod_of(found)["spec"]["containers"][0]["name"]: pod_of(found) for found in of_kind(objects, "Deployment")}


@each_value_set
def test_it_lints_and_renders_valid_objects_alike_every_time(values):
    report = helm_python.lint(CHART, values, strict=True)
    assert not report["errors"], report
    assert render_files(values) == render_files(values)
    objects = render(values, release="r" * 53)
    assert not of_kind(objects, "Secret")
    for found in objects:
        assert len(found["metadata"]["name"]) <= 63
        for version in ("1.28", "1.37") if found["kind"] not in CUSTOM_KINDS else ():
            kubernetes_validate.validate(found, version, strict=True)


@each_value_set
def test_the_binary_accepts_each_pods_settings_and_drains_within_its_grace(values):
    for party, pod in mesh_pods(render(values)).items():
        variables = environment(pod["spec"]["containers"][0], "10.1.2.3", lambda secret, key: b"password")
        # These name Secrets and files that only a pod has.
        variables = {name: value for name, value in variables.items() if value != "password" and "CA_FILE" not in name}
        subprocess.run([built("actrix-mesh"), "config", "check"], env=variables, check=True)
        if party != "operator":
            assert int(variables["ACTRIX_SHUTDOWN_DEADLINE"][:-1]) < pod["spec"]["terminationGracePeriodSeconds"]


def test_no_template_looks_anything_up_or_draws_at_random():
    for template in (CHART / "templates").iterdir():
        assert not re.search(r"\b(lookup|rand[A-Z]\w*|uuidv4|gen[A-Z]\w*|now)\b", template.read_text()), template


def test_each_pod_mounts_the_secrets_of_its_own_hops_and_no_others(tmp_path):
    subprocess.run([built("actrix-mesh"), "secrets", "init", "--set", f"secrets.dir={tmp_path}"], check=True)
    hops = [file.name for file in tmp_path.glob("hop-*")]
    others = {
        "ks": {"keys-at-rest"},
        "ais": {"turn", "cache-ais", "realm-1"},
        "signaling": {"cache-signaling"},
        "turn": {"turn", "cache-turn"},
        "console": {"console"},
        "operator": {"console", "realm-1"},
    }
    for party, pod in mesh_pods(render({"console": {"enabled": True}})).items():
        mounted = {item["key"] for volume in pod["spec"]["volumes"] for item in volume["secret"]["items"]}
        own_hops = {hop for hop in hops if party in hop.split("-")[1:]}
        assert mounted == own_hops | others.pop(party) | {"ca.crt", f"{party}.crt", f"{party}.key"}
    assert not others


def test_the_policies_allow_exactly_the_hops_of_the_design():
    objects = render({"console": {"enabled": True}})
    pods = {
        pod_of(found)["spec"]["containers"][0]["name"]: pod_of(found)
        for found in of_kind(objects, "Deployment", "StatefulSet")
    }

    def allows(pod, direction, other, port):
        (policy,) = [
            found["spec"]
            for found in of_kind(objects, "NetworkPolicy")
            if selects(found["spec"]["podSelector"]["matchLabels"], pod)
        ]
        for rule in policy.get(direction, []):
            peers = rule.get("from" if direction == "ingress" else "to")
            reaches = not peers or any(
                selects(peer["podSelector"]["matchLabels"], other) for peer in peers if "podSelector" in peer
            )
            if reaches and any(open_.get("port") == port and open_.get("protocol") != "UDP" for open_ in rule["ports"]):
                return True
        return False

    internal = {"ks": 50051, "ais": 50052, "signaling": 50053, "turn": 50054, "postgres": 5432, "redis": 6379}
    for direction in ("ingress", "egress"):
        allowed = {caller: set() for caller in pods}
        for caller, (callee, port) in ((caller, target) for caller in pods for target in internal.items()):
            ends = (pods[callee], pods[caller]) if direction == "ingress" else (pods[caller], pods[callee])
            if allows(ends[0], direction, ends[1], port):
                allowed[caller].add(callee)
        assert allowed == {
            "ks": {"postgres", "redis"},
            "ais": {"ks", "postgres", "redis"},
            "signaling": {"ks", "ais", "signaling", "redis"},
            "turn": {"ks", "ais", "redis"},
            "console": {"ks", "ais", "signaling", "turn"},
            "operator": {"ks", "ais", "signaling", "turn"},
            "postgres": set(),
            "redis": set(),
        }


def test_every_pod_can_be_placed_and_none_changes_with_the_charts_version_alone():
    place = {"nodeSelector": {"pool": "mesh"}, "tolerations": [{"key": "mesh", "operator": "Exists"}]}
    values = dict.fromkeys(["ks", "ais", "signaling", "turn", "operator", "secrets", "postgres", "redis"], place)
    for found in of_kind(render(values), "Deployment", "StatefulSet", "Job"):
        assert place.items() <= pod_of(found)["spec"].items()
        assert found["kind"] == "Job" or "app.kubernetes.io/version" not in pod_of(found)["metadata"]["labels"]


def on_host(instance):
    return {"turn": {"exposure": "hostNetwork", "instances": [instance]}, "networkPolicy": {"enabled": False}}


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"turn": {"replicas": 2}}, "turn.allowedPeers"),
        ({"turn": {"exposure": "hostNetwork"}}, "networkPolicy.nodeCIDRs"),
        ({"turn": {"exposure": "loadBalancer"}}, "turn.instances"),
        ({"turn": {"relayPorts": {"first": 60000, "last": 50000}}}, "is below"),
        ({"tls": {"mode": "certManager"}}, "tls.issuerRef"),
        ({"secrets": {"existingSecret": "mine"}}, "tls.mode"),
        (on_host({"address": "203.0.113.1"}), "needs a nodeSelector"),
        (on_host({"address": "2001:db8::1", "nodeSelector": {"a": "b"}}), "IPv4"),
        ({"ingress": {"enabled": True, "host": "a.example"}}, "signaling.trustedProxies"),
        ({"ais": {"autoscaling": {"maxReplicas": 1}}}, "below ais.replicas"),
        ({"settings": {"store": {"url": "postgres://x"}}}, "existingSecret"),
        ({"signalling": {}}, "signalling"),
        ({"ks": {"replicas": 0}}, "replicas"),
    ],
)
def test_values_that_cannot_work_fail_with_a_sentence(values, words):
    with pytest.raises(helm_python.HelmError, match=words):
        render(values)


def test_the_plain_manifests_are_the_charts():
    file = REPOSITORY / "k8s/actrix-mesh.yaml"
    objects = [found for found in render({}) if found["kind"] != "Pod"]
    for found in objects:
        # Helm's hooks mean nothing to kubectl, and a finished Job must go before it can be applied again.
        found["metadata"].pop("annotations", None)
        if found["kind"] == "Job":
            found["spec"]["ttlSecondsAfterFinished"] = 60
    text = "# The chart with its default values, for the namespace default. `just docs` writes this file.\n"
    text += yaml.safe_dump_all(objects, sort_keys=False, default_flow_style=None, width=120)
    if os.environ.get("WRITE_MANIFESTS"):
        file.write_text(text)
    assert file.read_text() == text
    for found in yaml.safe_load_all((REPOSITORY / "k8s/tracing.yaml").read_text()):
        kubernetes_validate.validate(found, "1.37", strict=True)
