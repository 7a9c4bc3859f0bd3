"""Follows docs/architecture.md's steps for a new detector, in a copy of the core."""

import gc
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np

import linkdrift_core
from linkdrift.engine.commands import Ingest
from linkdrift.web import assets
from linkdrift_core.detection.catalog import DETECTOR_NAMES
from tests.core.detection.checks import CHECKS
from tests.fixtures.make_store import CONFIG, NAMES, summary
from tests.service.runtime.harness import NOW, STEPS, batch_of, running
from tests.service.runtime.test_released_stores import as_then

ROOT = Path(__file__).parents[1]
ADDED = ("stuck", "stuck_again")  # twice, which makes more than eight


def feed_a_stuck_link(service, first):
    rates = 1e6 * np.random.default_rng(0).lognormal(0, 0.03, (40, len(NAMES)))
    rates[-6:, 0], rates[:, -1] = 1e6, 0
    service.submit(Ingest(NOW, batch_of(rates, first, NAMES)))


def open_the_released_store(folder):
    """Runs on the copy."""
    expected = json.loads((folder / "expected.json").read_text())
    with running(folder / "data", CONFIG) as service:
        is_whole = as_then(summary(service, expected["series"][NAMES[0]]["stored"]), expected) == expected
        feed_a_stuck_link(service, STEPS)
        history = service.history(NAMES[0], "bytes")
        found = {
            "whole": is_whole,
            "set aside": service.health().damaged + service.health().quarantined,
            "scores": {name: np.isfinite(history[name][STEPS - 1 :]).tolist() for name in ("ewma", *ADDED)},
            "alarms": [[each.kind, each.detectors] for each in service.open_alarms() if each.links[0] == NAMES[0]],
            "page": assets.content("detectors.js", compressed=False).decode(),
        }
    for check in CHECKS:
        check(ADDED[0])
    return found


def test_a_module_and_a_line_make_a_detector_that_opens_the_released_store(tmp_path):
    steps = (ROOT / "docs" / "architecture.md").read_text("utf-8").partition("## Adding a detector")[2]
    module, line = re.findall(r"```python\n(.*?)```", steps.partition("\n## ")[0], re.DOTALL)
    core, half_written = Path(linkdrift_core.__file__).parent, shutil.ignore_patterns("*.pyc.*", "*.tmp.*")
    detection = shutil.copytree(core, tmp_path / "linkdrift_core", ignore=half_written) / "detection"
    for name in ADDED:
        (detection / "detectors" / f"{name}.py").write_text(module, "utf-8")
        catalog = (detection / "catalog.py").read_text("utf-8")
        (detection / "catalog.py").write_text(catalog.replace("\n}", f"\n{line.replace('stuck', name)}}}"), "utf-8")
    with tarfile.open(ROOT / "tests" / "fixtures" / "store-0.1.0.tar.xz") as files:
        files.extractall(tmp_path, filter="data")

    command = [sys.executable, "-m", __name__, tmp_path]
    # The pipeline is compiled anew, for little traffic.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path]), "NUMBA_OPT": "0"}
    run = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    found = json.loads(run.stdout)
    assert len(DETECTOR_NAMES + ADDED) > 8
    assert (found["whole"], found["set aside"]) == (True, 0)
    assert found["scores"]["ewma"][1:] == [True] * 40  # it needs two days, which the store has all but filled
    assert found["scores"]["stuck"] == found["scores"]["stuck_again"] == [False] * 21 + [True] * 20
    assert found["alarms"] == [["change", list(ADDED)]]
    assert '"stuck": {"title": "Stuck", "description": "the same value again and again"}' in found["page"]

    # And what that build stored opens without them.
    with running(tmp_path / "data", CONFIG) as service:
        feed_a_stuck_link(service, STEPS + 40)
        history = service.history(NAMES[0], "bytes")
        assert (len(history), service.health().quarantined) == (STEPS + 80, 0)
        assert np.isfinite(history["ewma"][STEPS + 1 :]).all()


if __name__ == "__main__":
    gc.disable()  # it would take a tenth of the compiler's time
    print(json.dumps(open_the_released_store(Path(sys.argv[1]))))
