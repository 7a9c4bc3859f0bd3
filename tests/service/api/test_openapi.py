"""Every route, driven from its own OpenAPI description."""

import os
import subprocess
import sys

import pytest

from tests.servers import app_client
from tests.service.api.traffic import Traffic

EXAMPLES = os.environ.get("SCHEMATHESIS_EXAMPLES", "5")
# Real names, so that requests get past "not found". The event stream never ends, and has its own tests.
SETTINGS = """
hooks = "hooks.py"
[[operations]]
include-path = "/api/v1/events"
enabled = false
[[operations]]
include-method = "GET"
parameters = {{ "query.link" = "ab", "query.name" = "net", "path.id" = "{alarm}" }}
"""
HOOKS = 'import schemathesis\nschemathesis.serializer.alias("application/x-protobuf", "application/octet-stream")'


def test_no_request_gets_a_5xx_or_an_answer_of_the_wrong_shape(tmp_path):
    pytest.importorskip("schemathesis")
    (tmp_path / "net.csv").write_text("link,source,target\nab,A,B\nba,B,A\n")
    with app_client(tmp_path, '[[networks]]\nname = "net"\ntopology = "net.csv"') as client:
        alarm = Traffic(client, ["ab", "ba"]).warm().fail()
        (tmp_path / "schemathesis.toml").write_text(SETTINGS.format(alarm=alarm["id"]))
        (tmp_path / "hooks.py").write_text(HOOKS)
        options = (
            f"--checks not_a_server_error,response_schema_conformance --phases fuzzing --mode all --seed 1 "
            f"--max-examples {EXAMPLES} --request-timeout 60 --suppress-health-check all --no-color"
        )
        command = [sys.executable, "-m", "schemathesis.cli", "run", str(client.base_url.join("/openapi.json"))]
        result = subprocess.run([*command, *options.split()], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-8000:] + result.stderr
    assert "passed" in result.stdout
