"""Has Prometheus evaluate the chart's alert rules, for one fault at a time."""

import json
import subprocess
from pathlib import Path

import pytest
from support.chart import CHART

# This is longer than any rule waits before it fires.
MINUTES = 15
DAY_SECONDS = 86400

ALERT_OF_DEPENDENCY = {
    "database": "ActrixDatabaseFails",
    "redis": "ActrixRedisAway",
    "hop:ks": "ActrixHopFails",
    "replicas": "ActrixReplicaUnreachable",
    "collector": "ActrixCollectorAway",
    "certificate:hops.tls_dir": "ActrixCertificateNeedsRenewal",
    "secrets": "ActrixSecretUnreadable",
    "clock": "ActrixClockIsWrong",
    "host_name:turn.advertise": "ActrixHostNameDoesNotResolve",
}


def series(metric: str, pod: str = "first", **labels: str) -> str:
    """The name of one of a pod's series, with the labels that a scrape adds."""
    labels |= {"namespace": "mesh", "job": "signaling", "pod": pod}
    pairs = ",".join(f'{name}="{value}"' for name, value in labels.items())
    return f"actrix_{metric}{{{pairs}}}"


def health_of(dependency: str) -> str:
    """The series that is 1 while `dependency` works, and 0 while it fails."""
    return series("dependency_healthy", dependency=dependency)


def assert_firing(directory: Path, values: dict[str, int], alerts: list[str]) -> None:
    """Asserts that exactly `alerts` fire when the series keep these values."""
    inputs = [
        {"series": name, "values": f"{value}+0x{MINUTES}"}
        for name, value in values.items()
    ]
    question = {
        "expr": 'group by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": f"{MINUTES}m",
        "exp_samples": [
            {"labels": f'{{alertname="{name}"}}', "value": 1} for name in alerts
        ],
    }
    description = {
        "rule_files": [str(CHART / "files" / "alerts.yaml")],
        "tests": [
            {"interval": "1m", "input_series": inputs, "promql_expr_test": [question]}
        ],
    }
    path = directory / "test.yaml"
    path.write_text(json.dumps(description))

    command = ["promtool", "test", "rules", str(path)]
    outcome = subprocess.run(command, capture_output=True, text=True, check=False)
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr


@pytest.mark.parametrize("failing", ALERT_OF_DEPENDENCY)
def test_a_fault_fires_its_own_alert_and_no_other(tmp_path: Path, failing: str) -> None:
    """All the other dependencies are reported as working."""
    values = {health_of(dependency): 1 for dependency in ALERT_OF_DEPENDENCY}
    values[health_of(failing)] = 0
    assert_firing(tmp_path, values, [ALERT_OF_DEPENDENCY[failing]])


def test_replicas_that_do_not_see_each_other_fire_an_alert(tmp_path: Path) -> None:
    """Neither replica can know of the split, but Prometheus sees both."""
    replicas = [series("signaling_replicas_seen", pod) for pod in ["first", "second"]]
    assert_firing(tmp_path, dict.fromkeys(replicas, 2), [])
    assert_firing(tmp_path, dict.fromkeys(replicas, 1), ["ActrixReplicasSplit"])


def test_a_certificates_last_day_is_urgent_only_with_a_fault(tmp_path: Path) -> None:
    """A short-lived certificate that is renewed in time must wake nobody."""
    expires_at = series("certificate_expiry_timestamp_seconds", setting="hops.tls_dir")
    # The clock of promtool starts at 0.
    expiry = {expires_at: DAY_SECONDS}
    health = health_of("certificate:hops.tls_dir")

    assert_firing(tmp_path, expiry | {health: 1}, [])
    alerts = ["ActrixCertificateNeedsRenewal", "ActrixCertificateExpires"]
    assert_firing(tmp_path, expiry | {health: 0}, alerts)
