"""Every fault of the simulated fleet, played through an engine poll by poll: is each one notice, with its cause?"""

import argparse
from collections import Counter
from dataclasses import dataclass

from benchmarks.markdown import table
from linkdrift.analysis.fleet_simulation import Poller, Style
from linkdrift.engine.commands import Ingest, Tick
from linkdrift.engine.engine import Engine, warm_up
from linkdrift.model.alarm import Alarm
from linkdrift.model.config import EngineConfig
from linkdrift.model.names import port_of
from linkdrift.model.times import SECOND
from linkdrift_core.constants import DAY_SECONDS, HOUR_SECONDS, MINUTE_SECONDS, WEEK_SECONDS
from linkdrift_core.errors import InputError
from linkdrift_core.simulate.backbone import MONDAY
from linkdrift_core.simulate.fleet.faults import SCENARIOS, Fault, place_fault
from linkdrift_core.simulate.fleet.network import Fleet

STYLES = {
    "full": Style(),
    "minute": Style(step=60),
    "bare": Style(aliases=False, uptime=False, lost_polls=0.02),
    "no-status": Style(statuses=False),
}
CHECKS = ("told", "once", "level", "culprit", "cause", "held")
TOGETHER = "two_at_once"
_PAIR = ("port_down", "failover")
_LEARNING_DAYS = 14
_AFTERMATH = 2 * HOUR_SECONDS  # in which a fault's alarm should end
_REST = 3 * HOUR_SECONDS  # between faults


@dataclass
class Notice:
    """An alarm from when it was first open and not minor."""

    first: Alarm
    last: Alarm
    opened: int
    closed: int | None = None
    paged: int | None = None


@dataclass
class Verdict:
    fault: Fault
    notices: list[Notice]
    failed: list[str]


def schedule(fleet: Fleet, names: list[str], seed: int) -> list[Fault]:
    """One after another, each as soon as it fits. A drift goes on beside them, to the end, on a port of its own."""
    time, faults = MONDAY + _LEARNING_DAYS * DAY_SECONDS + HOUR_SECONDS, []
    drift = place_fault(fleet, "drift", time, seed=seed) if "drift" in names else None
    avoid = drift.culprits if drift else frozenset()
    names = [name for name in names if name != "drift"]
    hours = {name: SCENARIOS[name].hour if name in SCENARIOS else None for name in names}
    while names:
        due = [name for name in names if hours[name] is not None and _wait(time, hours[name]) < 5 * HOUR_SECONDS]
        name = min(due, key=lambda name: _wait(time, hours[name])) if due else names[0]
        time += 0 if hours[name] is None else _wait(time, hours[name])
        try:
            placed = [place_fault(fleet, _PAIR[0] if name == TOGETHER else name, time, avoid=avoid, seed=seed)]
            if name == TOGETHER:
                placed.append(place_fault(fleet, _PAIR[1], time, avoid=avoid | placed[0].touched, seed=seed))
                placed = [fault._replace(scenario=f"{TOGETHER}: {fault.scenario}") for fault in placed]
        except InputError:
            if time > MONDAY + 10 * WEEK_SECONDS:
                raise
            time += HOUR_SECONDS
            continue
        faults += placed
        names.remove(name)
        time = max(fault.stop for fault in placed) + _REST + 7 * MINUTE_SECONDS
    if drift:
        start = max(drift.start, time - (drift.stop - drift.start))
        faults.append(place_fault(fleet, "drift", start, culprit=drift.place))
    return faults


def _wait(time: int, hour: float) -> int:
    """Until that hour of a working day."""
    wait = (round(hour * HOUR_SECONDS) - time) % DAY_SECONDS
    while (time + wait - MONDAY) % WEEK_SECONDS >= 5 * DAY_SECONDS:
        wait += DAY_SECONDS
    return wait


def play(fleet: Fleet, faults: list[Fault], style: Style, seed: int) -> tuple[list[Notice], float]:
    """The notices that came after the learning, and the weeks in which they did."""
    engine, poller, notices = Engine(EngineConfig()), Poller(fleet, MONDAY, style, seed), dict[str, Notice]()
    learned = MONDAY + _LEARNING_DAYS * DAY_SECONDS
    end = max(fault.stop + (0 if fault.scenario == "drift" else _REST) for fault in faults)
    for batch in poller.batches(learned, steps=HOUR_SECONDS // style.step):
        engine.apply(Ingest(int(batch.points["time"][-1]), batch))
    before = {alarm.id for alarm in engine.open_alarms() if not alarm.minor}
    batches = poller.batches(end, [effect for fault in faults for effect in fault.effects])
    for now, batch in zip(range(learned + style.step, end + 1, style.step), batches, strict=True):
        engine.apply(Ingest(now * SECOND, batch))
        engine.apply(Tick(now * SECOND))
        told = {alarm.id: alarm for alarm in engine.open_alarms() if not alarm.minor and alarm.id not in before}
        for alarm in told.values():
            notice = notices.setdefault(alarm.id, Notice(alarm, alarm, now))
            notice.last, notice.closed = alarm, now + style.step
            notice.paged = notice.paged or (now if alarm.severity == "critical" else None)
    return list(notices.values()), (end - learned) / WEEK_SECONDS


def judge(faults: list[Fault], notices: list[Notice], step: int) -> tuple[list[Verdict], list[Notice]]:
    """A verdict on each fault, and the notices that belong to none."""
    own, others = {fault: [] for fault in faults}, []
    for notice in notices:
        ports = {port_of(alarm.links[0]) for alarm in (notice.first, notice.last)}
        near = [fault for fault in faults if fault.start <= notice.opened <= fault.stop + _AFTERMATH]
        # A fault that lasts for days answers only for its own ports.
        fitting = [fault for fault in near if ports & fault.culprits] or [
            fault for fault in near if ports & fault.touched and fault.stop - fault.start < DAY_SECONDS
        ]
        (own[max(fitting, key=lambda fault: fault.start)] if fitting else others).append(notice)
    return [Verdict(fault, own[fault], _failed_checks(fault, own[fault], step)) for fault in faults], others


def without_statuses(fault: Fault) -> Fault:
    """Counters alone tell neither a port that is down from one that is idle, nor a shut trunk from a failed one."""
    if fault.scenario == "trunk_shut":
        return fault._replace(causes=("drain", "failover"), level="tell")
    if fault.causes[0] in ("port_down", "no_traffic"):
        return fault._replace(causes=(*fault.causes, None))
    return fault


def _failed_checks(fault: Fault, notices: list[Notice], step: int) -> list[str]:
    is_calm = fault.level == "calm"
    if not notices:
        return [] if is_calm else ["told"]
    notice = notices[0]
    is_held = is_calm or notice.closed >= fault.stop
    passed = {
        "told": is_calm or notice.opened <= fault.start + fault.within + step,
        "once": len(notices) == 1,
        "level": fault.level == "tell" or any(each.paged for each in notices) == (fault.level == "page"),
        "culprit": port_of(notice.last.links[0]) in fault.culprits,
        "cause": notice.last.cause in fault.causes,
        "held": is_held and notice.closed <= fault.stop + _AFTERMATH,
    }
    return [check for check in CHECKS if not passed[check]]


def _describe(notice: Notice, since: int) -> str:
    alarm, minutes = notice.last, [(time - since) // MINUTE_SECONDS for time in (notice.opened, notice.closed)]
    what = f"{alarm.severity} {alarm.cause or '-'} ({alarm.kind}) {alarm.links[0]}"
    return f"    {minutes[0]} to {minutes[1]} min: {what}: {alarm.summary}"


def _print_details(verdicts: list[Verdict], others: list[Notice]) -> None:
    for verdict in verdicts:
        fault, result = verdict.fault, f"WRONG {', '.join(verdict.failed)}" if verdict.failed else "right"
        when = f"day {(fault.start - MONDAY) / DAY_SECONDS:.2f} for {(fault.stop - fault.start) // MINUTE_SECONDS} min"
        print(f"{fault.scenario} at {fault.place}, {when}, level {fault.level}: {result}")
        for notice in verdict.notices:
            print(_describe(notice, fault.start))
    for notice in others:
        print(f"other, day {(notice.opened - MONDAY) / DAY_SECONDS:.2f}\n{_describe(notice, notice.opened)}")


def _summarise(verdicts: list[Verdict], others: list[Notice], weeks: float) -> list[str]:
    failed, pages = Counter(check for each in verdicts for check in each.failed), sum(bool(o.paged) for o in others)
    right = sum(not verdict.failed for verdict in verdicts)
    rates = (f"{count / weeks:.1f}" for count in (pages, len(others) - pages))
    return [f"{right} of {len(verdicts)}", *(str(failed[check]) for check in CHECKS), *rates]


def main() -> None:
    names = [*SCENARIOS, TOGETHER]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--styles", choices=STYLES, nargs="+", default=list(STYLES))
    parser.add_argument("--only", choices=names, nargs="+", default=names, metavar="FAULT", help=", ".join(names))
    arguments, rows = parser.parse_args(), []
    warm_up()
    for seed in arguments.seeds:
        fleet = Fleet(28, seed)
        faults = schedule(fleet, arguments.only, seed)
        for name in arguments.styles:
            notices, weeks = play(fleet, faults, STYLES[name], seed)
            truths = faults if STYLES[name].statuses else list(map(without_statuses, faults))
            verdicts, others = judge(truths, notices, STYLES[name].step)
            print(f"\n## {name}, seed {seed}\n")
            _print_details(verdicts, others)
            rows.append([name, seed, *_summarise(verdicts, others, weeks)])
    failures = (f"not {check}" if check in ("told", "once", "held") else f"wrong {check}" for check in CHECKS)
    print("\n" + table(("style", "seed", "right", *failures, "other pages a week", "other warnings a week"), rows))


if __name__ == "__main__":
    main()
