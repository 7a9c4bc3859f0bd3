"""Puts a drift into words, and reads the drifts of the links that no port's checks look at."""

from linkdrift.engine.alarms.finding import Ending, Finding
from linkdrift.engine.series.registry import Registry
from linkdrift.model.batch import BYTES
from linkdrift.model.kinds import AlarmKind, EndReason
from linkdrift.model.times import DAY
from linkdrift.model.wording import format_rate, format_share
from linkdrift_core.arrays import Struct
from linkdrift_core.detection.evidence import ONCE_A_WEEK
from linkdrift_core.detection.kinds import Development
from linkdrift_core.detection.tables import NONE

_TOPIC = "link_drift"


def drift_clauses(subject: str, metric: str, mean: float, former: float, days: int) -> tuple[str, str]:
    """A finding's phrase and its detail."""
    moved, beside = ("down", "below") if mean < former else ("up", "above")
    return (
        f"{subject} has drifted {moved} to {format_rate(mean, metric)}, "
        f"{format_share(abs(mean / former - 1))} {beside} its former {format_rate(former, metric)},",
        f"those are daily means, and the move took about {days} days",
    )


def read_drift(transition: Struct, registry: Registry) -> Finding | Ending | None:
    """A link that has bytes is judged by those alone, and a port's bytes by its own checks."""
    row, time = int(transition["row"]), int(transition["time"])
    link, metric = registry.link(row), registry.metric(row)
    subject = f"{link} {metric}"
    if transition["development"] == Development.ENDED:
        return Ending(_TOPIC, subject, time, EndReason.NEW_NORMAL)
    if registry.info["port"][row] if metric == BYTES else registry.find(link, BYTES) != NONE:
        return None
    mean, former, days = float(transition["rate"]), float(transition["expected"]), int(transition["days"])
    alias = registry.alias(row)
    return Finding(
        _TOPIC,
        subject,
        time,
        AlarmKind.DRIFT,
        (link,),
        metric,
        *drift_clauses(f"{link} ({alias})" if alias else link, metric, mean, former, days),
        size=10 ** (float(transition["score"]) - ONCE_A_WEEK),
        rate=mean,
        expected=former,
        began=time - days * DAY,
    )
