"""Which backlog each receiver has after the settings have changed."""

import asyncio
import hashlib
from contextlib import closing, contextmanager

import pytest

from linkdrift.notify import Notifier
from linkdrift.settings import NotifySettings
from linkdrift.store.alarms import AlarmStore
from linkdrift.store.errors import StorageError
from tests.service.runtime.harness import sql
from tests.service.store.test_alarms import alarm, record

NEWEST = 9


class Service:
    """An alarm store with nine changes, on a node whose turn to notify never comes."""

    def __init__(self, store):
        self.store = store
        record(store, *(alarm(str(number), number) for number in range(NEWEST)))

    async def cursor(self, consumer):
        return self.store.cursor(consumer)

    async def notifying_term(self):
        return 0

    def start(self, urls, kind="webhooks"):
        async def run():
            notifier = Notifier(self, lambda *_: None)
            await notifier.configure(NotifySettings(**{kind: [{"url": url} for url in urls]}), "")
            names = [channel.consumer for channel in notifier._tasks]
            await notifier.stop()
            return names

        self.names = asyncio.run(run())
        return [int(self.store.cursor(name)) for name in self.names]

    def fall_behind(self, names):
        """The first has dealt with one change, the second with two, and so on."""
        with self.store._database.writing() as connection:
            for number, name in enumerate(names, 1):
                connection.execute("INSERT OR REPLACE INTO consumers VALUES (?, ?)", (name, number))


@pytest.fixture
def service(tmp_path):
    with closing(AlarmStore(tmp_path / "alarms.db", 2**50)) as store:
        yield Service(store)


def addresses(words):
    return [f"http://{word}".replace("HOST", "127.0.0.1") for word in words.split()]


@pytest.mark.parametrize("kind", ["webhooks", "alertmanagers"])
@pytest.mark.parametrize(
    ("old", "new", "cursors"),
    [
        ("u:old@HOST:1/", "u:new@HOST:1/", [1]),
        ("HOST:1/", "u:new@HOST:1/", [1]),
        ("u:old@HOST:1/", "HOST:1/", [1]),
        ("HOST:1/?key=old", "HOST:1/?key=new", [1]),
        ("HOST:1/services/old", "HOST:1/services/new", [1]),
        ("HOST:1/?to=a HOST:1/?to=b", "HOST:1/?to=b HOST:1/?to=a", [2, 1]),
        ("HOST:1/?to=a&key=old HOST:1/?to=b&key=old", "HOST:1/?to=b&key=new HOST:1/?to=a&key=new", [2, 1]),
        ("a:old@HOST:1/ b:old@HOST:1/", "b:new@HOST:1/ a:new@HOST:1/", [2, 1]),
        ("HOST:1/?key=a HOST:1/?key=b", "HOST:1/?key=c HOST:1/?key=d", [1, 2]),
        ("u:old@HOST:1/a", "HOST:1/b u:new@HOST:1/a", [NEWEST, 1]),
        ("HOST:1/?to=a", "HOST:1/?to=b HOST:1/?to=a", [NEWEST, 1]),
        ("HOST:1/", "HOST:2/", [NEWEST]),
    ],
)
def test_a_corrected_receiver_keeps_its_backlog_and_a_new_one_has_none(service, kind, old, new, cursors):
    service.start(addresses(old), kind)
    service.fall_behind(service.names)
    assert service.start(addresses(new), kind) == cursors
    assert service.start(addresses(new), kind) == cursors


def test_the_backlog_of_a_receiver_that_left_earlier_goes_to_no_other(service):
    service.start(addresses("HOST:1/a HOST:1/b"))
    service.fall_behind(service.names)
    service.start(addresses("HOST:1/b"))
    assert service.start(addresses("HOST:1/b HOST:1/c")) == [2, NEWEST]
    assert service.start(addresses("HOST:1/a")) == [1]


@pytest.mark.parametrize(
    ("old", "new", "cursors"),
    [
        ("u:old@HOST:1/ HOST:2/", "HOST:3/ HOST:2/ u:old@HOST:1/", [NEWEST, 2, 1]),
        ("u:old@HOST:1/ HOST:2/", "u:new@HOST:1/ HOST:2/", [1, 2]),
        ("u:old@HOST:1/ u:old@HOST:2/", "u:new@HOST:1/ u:new@HOST:2/", [1, 1]),
        ("u:retired@HOST:1/ u:old@HOST:1/", "u:new@HOST:1/", [2]),
    ],
)
def test_the_cursors_of_format_1_carry_on(service, old, new, cursors):
    service.fall_behind(f"webhook-{hashlib.sha256(url.encode()).hexdigest()[:16]}" for url in addresses(old))
    assert service.start(addresses(new)) == cursors


def test_a_receiver_of_format_1_carries_on_before_anything_has_been_written(service, tmp_path):
    service.fall_behind(["webhook-0123456789abcdef"])
    sql(tmp_path / "alarms.db", "DROP TABLE consumer_traits")
    with closing(AlarmStore(tmp_path / "alarms.db", 2**50)) as service.store:
        assert service.start(addresses("u:new@HOST:1/")) == [1]


def test_a_full_disk_does_not_lose_a_corrected_receivers_backlog(service, monkeypatch):
    @contextmanager
    def full():
        raise StorageError("the disk is full")
        yield

    service.start(addresses("u:old@HOST:1/"))
    service.fall_behind(service.names)
    monkeypatch.setattr(service.store._database, "writing", full)
    assert service.start(addresses("u:new@HOST:1/")) == [1]


def test_no_part_of_an_address_is_stored(service, tmp_path):
    service.start(addresses("hunter2:hunter2@HOST:1/hunter2?key=hunter2"))
    assert not any(b"hunter2" in path.read_bytes() for path in tmp_path.iterdir())
