"""A mock of as much of the Kubernetes API as the chart's Jobs use."""

import base64
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path

from .certificates import write_certificates
from .chart import Object
from .https import serving_https

TOKEN = "the-service-accounts-token"
SECRETS_PATH = "/api/v1/namespaces/default/secrets"

# A Role's rules name what it may do with these verbs, and not with HTTP's methods.
VERB_OF_METHOD = {"GET": "get", "POST": "create", "PUT": "update"}


@dataclass(frozen=True)
class Response:
    """The API's answer to one request."""

    status: HTTPStatus
    body: Object = field(default_factory=dict)


class SecretsApi:
    """The Secrets of one namespace, as one client at a time can use them."""

    def __init__(self) -> None:
        self.secrets: dict[str, Object] = {}
        # These are the rules of the client's Role.
        self.rules: list[Object] = []

    def write_secret(self, secret: str, entries: dict[str, bytes]) -> None:
        """Make or replace a Secret, as the cluster's administrator would."""
        data = {key: base64.b64encode(entry).decode() for key, entry in entries.items()}
        metadata = {"name": secret, "resourceVersion": "1"}
        self.secrets[secret] = {"metadata": metadata, "data": data}

    def read_secret(self, secret: str, key: str) -> bytes:
        """Return the contents of the entry `key` of the Secret named `secret`."""
        encoded = self.secrets[secret]["data"][key]
        return base64.b64decode(encoded)

    def answer(self, verb: str, name: str, body: Object) -> Response:
        """Carry out a request for the Secret `name`, which is empty for `create`."""
        if not self._role_allows(verb, name):
            return Response(HTTPStatus.FORBIDDEN, {"message": f"cannot {verb} {name}"})
        if verb != "get":
            return self._store(body)
        if name not in self.secrets:
            return Response(HTTPStatus.NOT_FOUND)
        return Response(HTTPStatus.OK, self.secrets[name])

    def _role_allows(self, verb: str, name: str) -> bool:
        """Return whether one of the Role's rules allows `verb` on the Secret `name`."""
        for rule in self.rules:
            covers_name = "resourceNames" not in rule or name in rule["resourceNames"]
            if covers_name and verb in rule["verbs"]:
                return True
        return False

    def _store(self, secret: Object) -> Response:
        """Create or replace a Secret, unless it changed since the client read it."""
        metadata = secret["metadata"]
        name = metadata["name"]

        stored_version = None
        if name in self.secrets:
            stored_version = self.secrets[name]["metadata"]["resourceVersion"]
        if metadata.get("resourceVersion") != stored_version:
            return Response(HTTPStatus.CONFLICT)

        next_version = int(stored_version or 0) + 1
        metadata["resourceVersion"] = str(next_version)
        self.secrets[name] = secret
        return Response(HTTPStatus.CREATED, secret)


def handler_for(api: SecretsApi) -> type[BaseHTTPRequestHandler]:
    """Return a class of HTTP handlers that pass their requests to `api`."""

    class Handler(BaseHTTPRequestHandler):
        """The handler of one request."""

        def respond(self) -> None:
            """Answer the request in JSON, and close the connection."""
            response = self.ask_api()
            encoded = json.dumps(response.body).encode()

            self.send_response(response.status)
            self.send_header("content-length", str(len(encoded)))
            self.send_header("connection", "close")
            self.end_headers()
            self.wfile.write(encoded)

        def ask_api(self) -> Response:
            """Read the request, and pass it on if its token and its path are right."""
            length = int(self.headers.get("content-length", 0))
            encoded = self.rfile.read(length)
            body = json.loads(encoded or "{}")

            has_token = self.headers["authorization"] == f"Bearer {TOKEN}"
            if not has_token or not self.path.startswith(SECRETS_PATH):
                return Response(HTTPStatus.UNAUTHORIZED)

            verb = VERB_OF_METHOD[self.command]
            name = self.path.removeprefix(SECRETS_PATH).lstrip("/")
            return api.answer(verb, name, body)

        do_GET = respond
        do_POST = respond
        do_PUT = respond

    return Handler


@contextmanager
def serving(api: SecretsApi, address: str, account_directory: Path) -> Iterator[int]:
    """Serve `api` over HTTPS on a free port of `address`, and yield that port.

    This also fills `account_directory` as Kubernetes fills a pod's service account
    directory: with the authority's certificate, the token and the namespace.
    """
    write_certificates(account_directory, address)
    (account_directory / "token").write_text(TOKEN)
    (account_directory / "namespace").write_text("default")

    with serving_https(handler_for(api), address, account_directory) as port:
        yield port
