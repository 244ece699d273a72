"""Renders the Helm chart with Helm's own library, and finds things in the result."""

from typing import Any

import helm_python
import yaml

from . import REPOSITORY

CHART = REPOSITORY / "helm" / "actrix-mesh"

# An `Object` is a Kubernetes object, or any mapping inside one, as YAML gives it.
Object = dict[str, Any]

# `Values` are what a user passes to Helm to override the chart's values.yaml.
Values = dict[str, Any]


def render_files(values: Values, release: str = "actrix-mesh") -> dict[str, str]:
    """Check `values` against the schema, and return each template's text by name."""
    with helm_python.Chart.load(CHART) as chart:
        chart.validate_schema(values)
        return chart.render(values, name=release, namespace="default")


def render(values: Values, release: str = "actrix-mesh") -> list[Object]:
    """Return the chart's objects, in the order of their templates' names."""
    files = render_files(values, release)

    objects = []
    for name, text in sorted(files.items()):
        if not name.endswith(".yaml"):
            continue
        for document in yaml.safe_load_all(text):
            if document:
                objects.append(document)
    return objects


def of_kind(objects: list[Object], *kinds: str) -> list[Object]:
    """Return those of `objects` that are of one of `kinds`."""
    return [candidate for candidate in objects if candidate["kind"] in kinds]


def named(objects: list[Object], kind: str, name: str) -> Object:
    """Return the object of `kind` that is called `name`. There must be exactly one."""
    candidates = of_kind(objects, kind)
    (found,) = [each for each in candidates if each["metadata"]["name"] == name]
    return found


def pod_of(workload: Object) -> Object:
    """Return the metadata and spec of a workload's pods. A Pod is returned as it is."""
    pod: Object = workload["spec"].get("template", workload)
    return pod


def container_of(pod: Object) -> Object:
    """Return a pod's container. Each of the chart's pods has exactly one."""
    containers: list[Object] = pod["spec"]["containers"]
    (container,) = containers
    return container


def component_of(workload: Object) -> str:
    """Return what a workload runs, such as `ks` or `redis`: its container's name."""
    container = container_of(pod_of(workload))
    name: str = container["name"]
    return name


def pods_by_component(objects: list[Object], *kinds: str) -> dict[str, Object]:
    """Return the pod of each workload that is of one of `kinds`, by what it runs."""
    workloads = of_kind(objects, *kinds)
    return {component_of(workload): pod_of(workload) for workload in workloads}


def selects(selector: dict[str, str], pod: Object) -> bool:
    """Return whether `pod` has every label of `selector`."""
    labels: dict[str, str] = pod["metadata"]["labels"]
    return selector.items() <= labels.items()


def port_number(container: Object, port: str | int) -> int:
    """Return the number of a container's port, which is given by name or by number."""
    if isinstance(port, int):
        return port

    ports_by_name = {declared["name"]: declared for declared in container["ports"]}
    return int(ports_by_name[port]["containerPort"])
