"""Rules on imports that import-linter cannot state."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def test_the_contract_lists_every_private_module_of_the_core():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    (listed,) = (each["forbidden_modules"] for each in contracts if "private modules" in each["name"])
    paths = (path.relative_to(ROOT / "core") for path in (ROOT / "core").rglob("_[!_]*") if path.suffix in ("", ".py"))
    assert set(listed) == {".".join(path.with_suffix("").parts) for path in paths}


@pytest.mark.parametrize(
    "module", ["client.push", "client.backfill", "server.checks", "server.container", "store.backup", "analysis.replay"]
)
def test_help_and_the_light_commands_load_neither_numba_nor_scipy(module):
    code = (
        f"import sys, linkdrift.cli, linkdrift.{module}; linkdrift.cli.run(['--help']); "
        "sys.exit(', '.join({'numba', 'scipy'} & set(sys.modules)) or None)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
