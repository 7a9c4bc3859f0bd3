"""One series' alarm episodes."""

import numpy as np

NOTHING, RAISED, WORSE, ENDED = range(4)
KINDS = ("spike", "drop", "shift", "change", "outage", "down", "errors", "saturation")
SPIKE, DROP, SHIFT, CHANGE, OUTAGE, DOWN, ERRORS, SATURATION = range(len(KINDS))
REASONS = ("recovered", "new_normal", "shut_down")
RECOVERED, NEW_NORMAL, SHUT_DOWN = range(len(REASONS))

EPISODE = np.dtype(
    [("active", "?"), ("critical", "?"), ("kind", "u1"), ("reason", "u1"), ("side", "i1"), ("calm", "<i4")], align=True
)
