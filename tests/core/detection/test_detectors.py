"""One suite of checks, on every detector in the catalog."""

import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from linkdrift_core.detection import detectors
from linkdrift_core.detection.catalog import DETECTOR_NAMES
from linkdrift_core.detection.detectors import DETECTORS
from linkdrift_core.detection.group import GROUP, HOP, MEMBER, ROUTE
from linkdrift_core.detection.model import MODEL
from linkdrift_core.detection.plan import PLAN
from linkdrift_core.detection.tables import SETUP
from tests.core.detection import checks

TABLES = {"models": MODEL, "setups": SETUP, "groups": GROUP, "members": MEMBER, "flows": ROUTE, "hops": HOP}
each_detector = pytest.mark.parametrize("name", DETECTOR_NAMES)


def paths(table, dtype):
    yield table
    for name in dtype.names or ():
        yield from paths(f"{table}.{name}", dtype[name])


def test_every_module_is_in_the_catalog():
    assert {module.name for module in pkgutil.iter_modules(detectors.__path__)} == set(DETECTOR_NAMES)


@each_detector
def test_it_is_declared_in_full(name):
    detector = DETECTORS[name]
    assert all((detector.title, detector.description, detector.version >= 1))
    assert detector.weigh_level or detector.reinforce or detector.weigh_alone
    assert (detector.pooled is None) == (detector.step_pooled is None)
    assert detector.pooled is not None or not detector.paired
    known = {"matrices", *(path for table in TABLES.items() for path in paths(*table))}
    assert set(detector.also_owns) <= known


def test_no_field_is_hidden_by_one_of_numpy_s_attributes():
    """With the compiler off, `state.mean` would be NumPy's method."""
    layouts = TABLES | detectors.POOLED | {"plans": PLAN}
    fields = {field for table in layouts.items() for path in paths(*table) for field in path.split(".")[1:]}
    assert [field for field in fields if hasattr(np.record, field)] == []


@each_detector
@pytest.mark.parametrize("check", checks.CHECKS, ids=lambda check: check.__name__.removeprefix("check_"))
def test_it_passes(check, name):
    check(name)


@pytest.fixture(scope="module")
def interpreted(tmp_path_factory):
    """The scores with the compiler off, where a wrong index is an error."""
    path = tmp_path_factory.mktemp("interpreted") / "scores.npz"
    run = subprocess.run(
        [sys.executable, "-m", checks.__name__, path],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    with np.load(path) as saved:
        return dict(saved)


@each_detector
def test_it_runs_and_agrees_with_the_compiler_off(interpreted, name):
    assert np.isfinite(interpreted[name]).any()
    # Plain NumPy rounds differently, which now and then tips a comparison.
    assert np.isclose(interpreted[name], checks.repeatable_scores()[name], atol=0.02, equal_nan=True).mean() > 0.99
