"""A checkpoint's arrays as today's tables."""

from collections.abc import Collection, Mapping

from linkdrift.engine.migration.fields import Fields, fill, stored_fields
from linkdrift.engine.migration.renames import is_under
from linkdrift.engine.room import roomy_zeros
from linkdrift_core.arrays import Structs
from linkdrift_core.detection.detectors import DETECTORS

_FIRST_VERSION = 1  # that of every detector in format 1, which stored none


def detector_versions() -> dict[str, int]:
    return {name: detector.version for name, detector in DETECTORS.items()}


def outdated_paths(versions: Mapping[str, int]) -> list[str]:
    """The state of the detectors that were stored at another version, and so must learn anew."""
    return [
        path
        for name, detector in DETECTORS.items()
        if versions.get(name, _FIRST_VERSION) != detector.version
        for path in (f"models.detectors.{name}", f"pools.{name}", f"setups.pools.{name}", *detector.also_owns)
    ]


def convert_tables(
    stored: Mapping[str, Structs], blanks: Mapping[str, Structs], lengths: Mapping[str, int], outdated: Collection[str]
) -> dict[str, Structs]:
    """A table like each of `blanks`. One that needs no change is the stored array itself, which is never written to."""
    fields: Fields = {
        path: field
        for name, array in stored.items()
        for path, field in stored_fields(name, array).items()
        if not any(is_under(path, parent) for parent in outdated)
    }
    tables = {}
    for name, blank in blanks.items():
        array = stored.get(name, blank[:0])
        is_current = name in stored and array.dtype == blank.dtype and len(array) == lengths[name]
        if not is_current or any(is_under(path, name) for path in outdated):
            array = roomy_zeros(lengths[name], blank.dtype)
            fill(name, array, fields, blank)
        # numba knows an equal dtype only by comparing each field, at every call.
        tables[name] = array.view(blank.dtype)
    return tables
