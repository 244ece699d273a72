"""Runs every call in docs/grpc.md, exactly as it is written there."""

import os
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from support import REPOSITORY, build_directory
from support.mesh import dev_mesh

DOCUMENTED_CALL = re.compile(
    # A comment comes first, and ends with a word that the call's output must contain.
    r"^# .*: (?P<expected_word>\S+)\n"
    # The command follows, and backslashes may continue it over several lines.
    r"(?P<command>grpcurl -plaintext (?:.*\\\n)*.*)$",
    re.MULTILINE,
)


@dataclass(frozen=True)
class DocumentedCall:
    """A shell command from the page, and a word that its output must contain."""

    command: str
    expected_word: str


def documented_calls() -> list[DocumentedCall]:
    """Return the page's calls, in the order in which it gives them."""
    text = (REPOSITORY / "docs/grpc.md").read_text()
    return [
        DocumentedCall(match["command"], match["expected_word"])
        for match in DOCUMENTED_CALL.finditer(text)
    ]


def run_in_shell(command: str, variables: dict[str, str]) -> str:
    """Run a grpcurl command, which must succeed, and return its output."""
    result = subprocess.run(
        ["bash", "-ec", command],
        env=variables,
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, f"{command}\n{result.stderr}"
    return result.stdout


def test_each_documented_call_gives_what_its_comment_says(tmp_path: Path) -> None:
    """Each call succeeds on a new mesh, and prints the word that the page promises."""
    calls = documented_calls()
    assert len(calls) >= 8

    with dev_mesh(tmp_path) as mesh:
        variables = {
            "PATH": f"{build_directory()}:{os.environ['PATH']}",
            "HOME": str(tmp_path),
            "ACTRIX_DATA_DIR": str(tmp_path),
            "REALM_SECRET": mesh.realm_secret,
        }
        for call in calls:
            output = run_in_shell(call.command, variables)

            # The expected word does not count as the tail of a longer one.
            pattern = rf"(?<!\w){re.escape(call.expected_word)}"
            assert re.search(pattern, output), call.command
