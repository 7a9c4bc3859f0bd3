"""Settings as an earlier release stored them, in a checkpoint or in the log."""

import copy
import functools
import operator
from typing import Any

from pydantic import ValidationError

from linkdrift.model.config import EngineConfig
from linkdrift.model.errors import MigrationError
from linkdrift_core.detection.catalog import DETECTOR_NAMES


def stored_config(document: Any) -> EngineConfig:
    """A key that is new has its default. A key or a detector that is gone is dropped."""
    try:
        return EngineConfig.model_validate(document)
    except ValidationError as invalid:
        document, errors = copy.deepcopy(document), invalid.errors()
    for error in errors:
        place = error["loc"]
        if error["type"] == "extra_forbidden":
            del _at(document, place[:-1])[place[-1]]
        elif error["type"] == "literal_error" and place[-2:-1] == ("detectors",):
            tuning = _at(document, place[:-2])
            if kept := [name for name in tuning.pop("detectors", ()) if name in DETECTOR_NAMES]:
                tuning["detectors"] = kept
    try:
        return EngineConfig.model_validate(document)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        key = ".".join(map(str, error["loc"]))
        raise MigrationError(f"the stored setting {key} is no longer valid: {error['msg']}") from None


def _at(document: Any, place: tuple[int | str, ...]) -> Any:
    return functools.reduce(operator.getitem, place, document)
