import pytest

from tests.service.runtime.harness import running, traffic


@pytest.fixture(scope="session", autouse=True)
def _warm(undisturbed):
    """The first start runs an engine of its own, which must not meet a test's faults."""


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """What a service shows that took all of the traffic and never stopped."""
    with running(tmp_path_factory.mktemp("undisturbed")) as service:
        service.feed(traffic())
        contents = service.contents()
    assert {alarm.end is None for alarm in contents["alarms"]} == {True, False}
    return contents
