"""The service's own detection, on arrays: `LinkDetector`, and its two estimators alone."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from linkdrift_core.detection.library import (
        BaselineParts,
        Detection,
        Episode,
        LinkDetector,
        LiveBaseline,
        LiveKriging,
    )

__all__ = ["BaselineParts", "Detection", "Episode", "LinkDetector", "LiveBaseline", "LiveKriging"]


def __getattr__(name: str) -> Any:
    # On demand, so that the catalog can be read without loading the compiler.
    if name in __all__:
        return getattr(import_module(f"{__name__}.library"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
