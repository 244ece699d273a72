"""Every call in docs/grpc.md, as it is written there."""

import os
import re
import shutil
import subprocess

from support import REPOSITORY, built
from support.mesh import dev

# Where grpcurl is not installed, `buf curl` makes the same reflection calls and the same request.
BUF_AS_GRPCURL = """
grpcurl() {
    local flags=() data={}
    while (($# > 2)); do
        case $1 in
            -plaintext) shift ;;
            -H) flags+=(--header "$2"); shift 2 ;;
            -d) data=$2; shift 2 ;;
            *) return 2 ;;
        esac
    done
    local common=(buf curl --protocol grpc --http2-prior-knowledge)
    if [[ $2 == list ]]; then "${common[@]}" --list-services "http://$1"; return; fi
    "${common[@]}" "${flags[@]}" --data "$data" "http://$1/$2"
}
"""


def test_each_documented_call_gives_what_its_comment_says(tmp_path):
    calls = re.findall(
        r"^# .*: (\S+)\n(grpcurl -plaintext (?:.*\\\n)*.*)$", (REPOSITORY / "docs/grpc.md").read_text(), re.MULTILINE
    )
    assert len(calls) >= 8
    with dev(tmp_path) as mesh:
        variables = {
            "PATH": f"{built('')}:{os.environ['PATH']}",
            "HOME": str(tmp_path),
            "ACTRIX_DATA_DIR": str(tmp_path),
        }
        variables["REALM_SECRET"] = mesh.announced["realm_secret"]
        for expected, call in calls:
            script = call if shutil.which("grpcurl") else BUF_AS_GRPCURL + call
            done = subprocess.run(["bash", "-ec", script], env=variables, capture_output=True, text=True, check=False)
            assert done.returncode == 0, f"{call}\n{done.stderr}"
            assert re.search(rf"(?<!\w){re.escape(expected)}", done.stdout), call
