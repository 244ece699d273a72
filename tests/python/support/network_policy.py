"""Works out which TCP connections between pods the rendered NetworkPolicies allow."""

from .chart import Object, of_kind, selects


def allows_ingress(
    objects: list[Object], caller: Object, callee: Object, port: int
) -> bool:
    """Return whether the callee's policy lets `caller` in at the callee's `port`."""
    policy = policy_of(objects, callee)
    for rule in policy.get("ingress", []):
        if covers_pod(rule.get("from"), caller) and opens_tcp_port(rule, port):
            return True
    return False


def allows_egress(
    objects: list[Object], caller: Object, callee: Object, port: int
) -> bool:
    """Return whether the caller's policy lets it out to `port` of `callee`."""
    policy = policy_of(objects, caller)
    for rule in policy.get("egress", []):
        if covers_pod(rule.get("to"), callee) and opens_tcp_port(rule, port):
            return True
    return False


def policy_of(objects: list[Object], pod: Object) -> Object:
    """Return the spec of the policy that selects `pod`. There must be exactly one."""
    specs: list[Object] = []
    for policy in of_kind(objects, "NetworkPolicy"):
        selector = policy["spec"]["podSelector"]["matchLabels"]
        if selects(selector, pod):
            specs.append(policy["spec"])

    (spec,) = specs
    return spec


def covers_pod(peers: list[Object] | None, pod: Object) -> bool:
    """Return whether a rule's peers include `pod`. A rule without peers covers all."""
    if not peers:
        return True

    for peer in peers:
        if "podSelector" in peer and selects(peer["podSelector"]["matchLabels"], pod):
            return True
    return False


def opens_tcp_port(rule: Object, port: int) -> bool:
    """Return whether a rule lists `port` for TCP, which is the default protocol."""
    for entry in rule["ports"]:
        if entry.get("port") == port and entry.get("protocol") != "UDP":
            return True
    return False
