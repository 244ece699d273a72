"""Turns the chart's rendered pods into Docker Compose services.

The conversion does the kubelet's work: it fills in variables and writes out Secrets.
It raises an exception if a manifest names a Secret, an entry or a port that is missing.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from .chart import Object, container_of, of_kind, pod_of, port_number, selects

# `Addresses` are a pod's IP addresses by family, with the cluster's first family first.
Addresses = dict[str, str]

# A `ComposeService` is one entry under `services` in a Compose file.
ComposeService = dict[str, Any]

# These volumes let a container run the programs that are installed on the host.
HOST_PROGRAMS = [f"{path}:{path}:ro" for path in ("/usr", "/lib", "/lib64", "/bin")]

# This script does what the official PostgreSQL image does at its first start.
POSTGRES_ENTRYPOINT = """
    PATH=$(echo /usr/lib/postgresql/*/bin | tr ' ' :):/usr/bin
    echo "$POSTGRES_PASSWORD" >/tmp/password
    initdb --no-sync --username "$POSTGRES_USER" --pwfile /tmp/password >/dev/null
    echo "host all all all scram-sha-256" >>"$PGDATA/pg_hba.conf"
    echo "CREATE DATABASE $POSTGRES_DB" | postgres --single postgres >/dev/null
    exec postgres --listen_addresses='*'
"""

# The tests pull no image, so these entrypoints stand in for the official images'.
DATABASE_ENTRYPOINTS = {
    "postgres": ["/usr/bin/sh", "-ec", POSTGRES_ENTRYPOINT],
    "redis": ["/usr/bin/env"],
}

# Kubernetes gives a pod this long to stop, unless the pod's spec says otherwise.
DEFAULT_GRACE_SECONDS = 30


class SecretReader(Protocol):
    """A function that gives access to the cluster's Secrets."""

    def __call__(self, secret: str, key: str) -> bytes:
        """Return the contents of the entry `key` of the Secret named `secret`."""


@dataclass(frozen=True)
class Cluster:
    """What a pod can refer to outside its own manifest."""

    # These are all the rendered objects, among which are the pod's Services.
    objects: list[Object]
    read_secret: SecretReader
    # A database's container starts from this image, and runs the host's programs.
    stand_in_image: str
    # These directories of the host stand in for PersistentVolumeClaims, by name.
    claims: dict[str, Path] = field(default_factory=dict)


@dataclass
class Mounts:
    """A container's mounts, in Compose's syntax."""

    # These are directories of the host, which stand in for Secrets and claims.
    volumes: list[str] = field(default_factory=list)
    # These start empty, and stand in for every other kind of volume.
    tmpfs: list[str] = field(default_factory=list)


def convert(
    cluster: Cluster, workload: Object, addresses: Addresses, directory: Path
) -> ComposeService:
    """Describe one replica of `workload`, with its files under `directory`."""
    directory.mkdir(parents=True, exist_ok=True)

    pod = pod_of(workload)
    container = container_of(pod)
    pod_security = pod["spec"]["securityContext"]
    container_security = container["securityContext"]
    grace = pod["spec"].get("terminationGracePeriodSeconds", DEFAULT_GRACE_SECONDS)

    variables = environment(container, addresses, cluster.read_secret)
    command = [expand(argument, variables) for argument in container.get("args", [])]
    mounts = prepare_mounts(cluster, pod, directory)
    network = {f"{family.lower()}_address": ip for family, ip in addresses.items()}

    service: ComposeService = {
        "image": container["image"],
        "command": command,
        "environment": variables,
        "user": f"{pod_security['runAsUser']}:{pod_security['runAsGroup']}",
        # This stands in for fsGroup: the files keep the group of whoever runs the test.
        "group_add": [str(directory.stat().st_gid)],
        "read_only": container_security["readOnlyRootFilesystem"],
        "cap_drop": container_security["capabilities"]["drop"],
        "security_opt": ["no-new-privileges"],
        "stop_grace_period": f"{grace}s",
        "volumes": mounts.volumes,
        "tmpfs": mounts.tmpfs,
        "networks": {"default": network},
    }

    if container["name"] in DATABASE_ENTRYPOINTS:
        service["image"] = cluster.stand_in_image
        use_host_database(service, container["name"], directory)
    return service


def use_host_database(service: ComposeService, database: str, directory: Path) -> None:
    """Make `service` run the host's own `postgres` or `redis`."""
    # PostgreSQL does not start unless its user has a name.
    passwd = directory / "passwd"
    passwd.write_text(f"server:x:{service['user']}::/tmp:/bin/sh\n")

    service["volumes"].extend(HOST_PROGRAMS)
    service["volumes"].append(f"{passwd}:/etc/passwd:ro")
    service["environment"]["PATH"] = "/usr/bin"
    service["entrypoint"] = DATABASE_ENTRYPOINTS[database]
    service["stop_signal"] = "SIGQUIT"


def environment(
    container: Object, addresses: Addresses, read_secret: SecretReader
) -> dict[str, str]:
    """Return the variables that a container gets in a pod that has `addresses`."""
    variables: dict[str, str] = {}
    for variable in container.get("env", []):
        match variable:
            case {"valueFrom": {"secretKeyRef": {"name": secret, "key": key}}}:
                value = read_secret(secret, key).decode()
            case {"valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}:
                value = next(iter(addresses.values()))
            case {"valueFrom": {"fieldRef": {"fieldPath": "status.podIPs"}}}:
                value = ",".join(addresses.values())
            case _:
                value = expand(variable["value"], variables)
        variables[variable["name"]] = value
    return variables


def expand(text: str, variables: dict[str, str]) -> str:
    """Replace each `$(NAME)` in `text`. As in Kubernetes, an unknown name stays."""

    def value_of(reference: re.Match[str]) -> str:
        """Return what replaces one reference."""
        name = reference[1]
        return variables.get(name, reference[0])

    return re.sub(r"\$\((\w+)\)", value_of, text)


def prepare_mounts(cluster: Cluster, pod: Object, directory: Path) -> Mounts:
    """Write the Secrets that `pod` mounts under `directory`, and list its mounts."""
    volumes = {volume["name"]: volume for volume in pod["spec"].get("volumes", [])}

    mounts = Mounts()
    for mount in container_of(pod).get("volumeMounts", []):
        # A StatefulSet's claim is mounted without being among the pod's volumes.
        volume = volumes.get(mount["name"], {})
        if "secret" in volume:
            host_path = directory / mount["name"]
            write_secret_volume(volume["secret"], host_path, cluster.read_secret)
            mounts.volumes.append(f"{host_path}:{mount['mountPath']}:ro")
        elif "persistentVolumeClaim" in volume:
            claim = volume["persistentVolumeClaim"]
            host_path = cluster.claims[claim["claimName"]]
            access = "ro" if claim.get("readOnly") else "rw"
            mounts.volumes.append(f"{host_path}:{mount['mountPath']}:{access}")
        else:
            mounts.tmpfs.append(f"{mount['mountPath']}:mode=1777")
    return mounts


def write_secret_volume(
    source: Object, directory: Path, read_secret: SecretReader
) -> None:
    """Write a file into `directory` for each entry that a volume's `secret` lists.

    As with the kubelet, each is a symbolic link into the subdirectory `..data`.
    """
    (directory / "..data").mkdir(parents=True, exist_ok=True)
    for item in source["items"]:
        contents = read_secret(source["secretName"], item["key"])
        target = Path("..data", item["path"])
        file = directory / target
        file.unlink(missing_ok=True)
        file.write_bytes(contents)
        file.chmod(source["defaultMode"])

        link = directory / item["path"]
        link.unlink(missing_ok=True)
        link.symlink_to(target)


def services_of(objects: list[Object], pod: Object) -> list[Object]:
    """Return the Kubernetes Services that select `pod`.

    Their names will resolve to the pod itself, as that of a headless Service does.
    Nothing translates ports, so each must use the same port numbers as the container.
    """
    container = container_of(pod)

    services = []
    for service in of_kind(objects, "Service"):
        if not selects(service["spec"]["selector"], pod):
            continue
        for port in service["spec"]["ports"]:
            target = port_number(container, port["targetPort"])
            assert target == port["port"], "ports are not mapped"
        services.append(service)
    return services
