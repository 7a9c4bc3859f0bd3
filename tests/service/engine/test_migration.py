"""State that was stored in another layout."""

import msgspec
import numpy as np
import pytest

from benchmarks.replay import batch_of
from linkdrift.engine import commands
from linkdrift.engine.engine import Engine
from linkdrift.engine.migration import renames
from linkdrift.engine.migration.config import stored_config
from linkdrift.engine.migration.fields import conform, leaves, stored_fields
from linkdrift.engine.snapshot import Snapshot
from linkdrift.model.config import EngineConfig, Tuning
from linkdrift.model.errors import MigrationError
from linkdrift_core.detection.catalog import DETECTOR_NAMES
from linkdrift_core.detection.detectors import DETECTORS, POOLED
from linkdrift_core.simulate import backbone
from tests.service.engine.traffic import config_of

NETWORK = backbone(days=4, seed=2)
TIMES, LINKS, WARM = NETWORK.times * 1000, list(NETWORK.graph.links), 600
CONFIG = config_of(NETWORK.graph, detectors=DETECTOR_NAMES)


def feed(engine, rows, command=commands.Ingest):
    """Bytes and packets in turn, so that every pool is used."""
    outcomes = [
        engine.apply(command(int(TIMES[row]), batch_of(TIMES[[row]], LINKS, NETWORK.loads[[row]] / size, metric)))
        for row in rows
        for metric, size in (("bytes", 8), ("packets", 5000 + row % 7 * 50))
    ]
    return np.concatenate([outcome.scored for outcome in outcomes])


@pytest.fixture(scope="module")
def warm():
    engine = Engine(CONFIG)
    feed(engine, range(WARM))
    return engine


def fields_of(snapshot):
    return {path: field for name, array in snapshot.arrays.items() for path, field in leaves(name, array)}


def changed_paths(before, after):
    before, after = fields_of(before), fields_of(after)
    assert before.keys() == after.keys()
    return {path for path in before if before[path].tobytes() != after[path].tobytes()}


def packed(fields, rows):
    """An array with these dotted fields, nested again and with no padding."""
    children = {}
    for path, field in fields.items():
        name, _, rest = path.partition(".")
        children[name] = children.get(name, {}) | {rest: field} if rest else field
    children = {name: packed(each, rows) if isinstance(each, dict) else each for name, each in children.items()}
    array = np.zeros(rows, [(name, each.dtype, each.shape[1:]) for name, each in children.items()])
    for name, each in children.items():
        array[name] = each
    return array


def stored_as(engine, change=None, **document):
    """A snapshot, as a release with other fields in its models, or another document, would have written it."""
    snapshot = engine.snapshot()
    fields = {path.removeprefix("models."): field for path, field in leaves("models", snapshot.arrays["models"])}
    if change:
        change(fields)
    arrays = snapshot.arrays | {"models": packed(fields, len(snapshot.arrays["models"]))}
    return Snapshot(arrays, msgspec.msgpack.encode(msgspec.msgpack.decode(snapshot.document) | document))


def restored(snapshot):
    return Engine.restore(snapshot).snapshot()


@pytest.fixture
def rules(monkeypatch):
    monkeypatch.setattr(renames, "RENAMES", dict(renames.RENAMES))
    renames.current_paths.cache_clear()
    yield renames.RENAMES
    renames.current_paths.cache_clear()


def test_fields_in_other_places_score_the_same_and_one_that_is_gone_is_dropped(warm):
    engine = Engine.restore(stored_as(warm, lambda fields: fields.update({"own.gone": fields["own.seen"]})))
    later = range(WARM, WARM + 20)
    assert feed(engine, later).tobytes() == feed(Engine.restore(warm.snapshot()), later).tobytes()


def test_a_new_field_is_blank_and_the_rest_is_kept(warm):
    after = restored(stored_as(warm, lambda fields: fields.pop("own.jump_tails.up.quantile")))
    assert changed_paths(warm.snapshot(), after) == {"models.own.jump_tails.up.quantile"}
    assert not after.arrays["models"]["own"]["jump_tails"]["up"]["quantile"].any()


def test_a_renamed_field_keeps_its_value_through_several_rules(warm, rules):
    rules |= {"models.old": "models.older_baseline", "models.older_baseline.level": "models.baseline.trend"}
    snapshot = stored_as(warm, lambda fields: fields.update({"old.level": fields.pop("baseline.trend")}))
    assert changed_paths(warm.snapshot(), restored(snapshot)) == set()


@pytest.mark.parametrize("hours", [12, 48])
def test_a_resized_field_keeps_what_both_sizes_have(warm, hours):
    shape = warm.snapshot().arrays["models"]["baseline"]["intraday"]
    snapshot = stored_as(warm, lambda fields: fields.update({"baseline.intraday": np.tile(shape, 2)[..., :hours]}))
    found = restored(snapshot).arrays["models"]["baseline"]["intraday"]
    np.testing.assert_array_equal(found, np.where(np.arange(24) < hours, shape, 0))


def test_a_number_may_change_its_type(warm):
    def change(fields):
        fields["own.seen"], fields["band"] = fields["own.seen"].astype(">u2"), fields["band"].astype("<f8")

    assert changed_paths(warm.snapshot(), restored(stored_as(warm, change))) == set()


@pytest.mark.parametrize(
    ("path", "change", "message"),
    [
        ("episode.points", lambda field: field + np.int64(2**40), "episode.points holds values .* do not fit"),
        ("own.seen", lambda field: field + 0.5, "own.seen holds values"),
        ("band", lambda field: field * np.float64(1e300), "band holds values"),
        ("band", lambda field: field.astype("S4"), "band holds values"),
        ("band", lambda field: field[:, 0], "band has changed its shape"),
        ("own.seen", lambda field: {"count": field}, "own.seen has changed between a number and a structure"),
    ],
)
def test_a_field_that_cannot_be_converted_is_named(warm, path, change, message):
    with pytest.raises(MigrationError, match=message):
        Engine.restore(stored_as(warm, lambda fields: fields.update({path: change(fields[path])})))


def test_a_document_is_read_by_name_and_refused_by_name(warm):
    assert len(Engine.restore(stored_as(warm, since_removed=[1]))) == len(warm)
    with pytest.raises(MigrationError, match=r"\$\.clock"):
        Engine.restore(stored_as(warm, clock="noon"))


@pytest.mark.parametrize("name", DETECTOR_NAMES)
def test_a_detector_of_another_version_learns_anew_alone(warm, name):
    versions = {other: each.version - (other == name) for other, each in DETECTORS.items()}
    engine = Engine.restore(stored_as(warm, versions=versions))
    changed = changed_paths(warm.snapshot(), engine.snapshot())
    own = (f"models.detectors.{name}", f"pools.{name}", f"setups.pools.{name}", *DETECTORS[name].also_owns)
    assert all(any(renames.is_under(path, parent) for parent in own) for path in changed)
    assert changed - {f"models.detectors.{name}.score"}
    scored = feed(engine, range(WARM, len(TIMES)))
    assert np.isfinite(scored["score"][-1000:]).all()
    assert np.isfinite(scored[name][-1000:]).any()
    assert not [alarm for alarm in engine.open_alarms() if alarm.severity == "critical"]


def test_a_new_detector_starts_blank_with_its_pool(warm):
    def without(fields):
        for path in [path for path in fields if path.startswith("detectors.particle.")]:
            del fields[path]

    snapshot = stored_as(warm, without)
    document, setups = msgspec.msgpack.decode(snapshot.document), snapshot.arrays["setups"]
    del document["pools"]["pools.particle"], document["versions"]["particle"], snapshot.arrays["pools.particle"]
    kept = {path.removeprefix("setups."): field for path, field in leaves("setups", setups) if "particle" not in path}
    arrays = snapshot.arrays | {"setups": packed(kept, len(setups))}
    engine = Engine.restore(Snapshot(arrays, msgspec.msgpack.encode(document)))
    scored = feed(engine, range(WARM, WARM + 60))
    assert np.isnan(scored["particle"][:100]).all()
    assert np.isfinite(scored["kriging"]).all()
    assert np.isfinite(scored["particle"][-100:]).all()


def test_a_backfill_hands_over_every_detector_s_state(warm):
    engine = Engine(CONFIG)
    engine.apply(commands.StartBackfill(0))
    feed(engine, range(WARM), commands.Backfill)
    engine.apply(commands.FinishBackfill(int(TIMES[WARM])))
    found, expected = engine.snapshot().arrays, warm.snapshot().arrays
    assert {path.split(".")[1] for path in changed_paths(engine.snapshot(), warm.snapshot()) if "models." in path} == {
        "episode"
    }
    for name in POOLED:
        ours, theirs = (arrays[f"pools.{name}"][arrays["setups"]["pools"][name]] for arrays in (found, expected))
        assert ours["seen"].min() > 500
        np.testing.assert_array_equal(ours, theirs)


def test_no_present_path_is_one_that_a_rule_moves(warm):
    snapshot = warm.snapshot()
    for name, array in snapshot.arrays.items():
        assert list(stored_fields(name, array)) == [path for path, _ in leaves(name, array)]


def test_figures_that_were_not_stored_are_unknown():
    old = np.array([(5, (1.5,))], [("time", "<i4"), ("inner", [("kept", "<f2")])])
    new = np.dtype([("inner", [("added", "<f4"), ("kept", "<f4"), ("count", "u1")]), ("time", "<i8")])
    np.testing.assert_equal(conform("points", old, new).item(), ((np.nan, 1.5, 0), 5))


def test_stored_settings_lose_only_what_is_gone():
    stored = {
        "defaults": {"detectors": ["gone", "ewma", "also gone"], "alarm_budget": 2, "gone": 1},
        "profiles": [{"links": ["a*"], "detectors": ["gone"]}],
        "gone": {},
    }
    found = stored_config(stored)
    assert found.defaults == Tuning(detectors=("ewma",), alarm_budget=2)
    assert (found.profiles[0].links, found.profiles[0].detectors) == (("a*",), EngineConfig().defaults.detectors)
    with pytest.raises(MigrationError, match=r"defaults\.alarm_budget is no longer valid"):
        stored_config({"defaults": {"alarm_budget": -1}})
