"""An engine's whole state, as it is handed to the store."""

import msgspec
import numpy as np


class Snapshot(msgspec.Struct, frozen=True):
    """Named arrays, and MessagePack for names, settings and open alarms."""

    arrays: dict[str, np.ndarray]
    document: bytes
