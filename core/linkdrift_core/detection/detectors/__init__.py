"""One module for each detector in the catalog."""

from importlib import import_module

from linkdrift_core.detection.catalog import DETECTOR_NAMES
from linkdrift_core.detection.detector import Detector

DYNAMIC_IMPORTS = tuple(f"{__name__}.{name}" for name in DETECTOR_NAMES)  # read by `jit`, to notice stale code

DETECTORS: dict[str, Detector] = {
    name: import_module(module).DETECTOR for name, module in zip(DETECTOR_NAMES, DYNAMIC_IMPORTS, strict=True)
}
POOLED = {name: detector.pooled for name, detector in DETECTORS.items() if detector.pooled is not None}
FIGURES = tuple(figure for detector in DETECTORS.values() for figure in detector.figures)
