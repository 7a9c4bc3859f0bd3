"""The public classes. Each keeps its state between calls, so a series may be given whole or piece by piece."""

from linkdrift_core.detection.library.link_detector import Detection, Episode, LinkDetector
from linkdrift_core.detection.library.live_baseline import BaselineParts, LiveBaseline
from linkdrift_core.detection.library.live_kriging import LiveKriging

__all__ = ["BaselineParts", "Detection", "Episode", "LinkDetector", "LiveBaseline", "LiveKriging"]
