"""Which series there are, how they are grouped, and their way through the detectors."""
