import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# No deadline: the first example may wait for the compiler.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# These files take minutes each. Begun last, they would leave the other processes idle.
SLOWEST = ("test_detectors.py", "test_discovery.py", "test_server.py", "test_new_detector.py", "test_failover.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: SLOWEST.index(item.path.name) if item.path.name in SLOWEST else len(SLOWEST))


@pytest.fixture(scope="session")
def shared():
    """The folder of real traffic and captures, which is not part of the project."""
    folder = Path(os.environ.get("SHARED_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "eval").is_dir():
        pytest.skip(f"needs the outside data in {folder}")
    return folder
