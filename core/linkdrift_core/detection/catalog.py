"""The list of detectors. It is apart from their code so that settings can be checked without loading the compiler."""

# Each names a module in `detectors/`, and says whether it is on by default. They run in this order.
CATALOG = {
    "seasonal": True,
    "kriging": True,
    "ewma": True,
    "changefinder": True,
    "record": True,
    "flow": False,
    "particle": False,
    "flatness": True,
}

DETECTOR_NAMES = tuple(CATALOG)
DEFAULT_DETECTORS = tuple(name for name, is_default in CATALOG.items() if is_default)
