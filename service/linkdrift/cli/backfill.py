"""`linkdrift backfill`: warm a service from the history in a Prometheus."""

from collections import Counter
from datetime import UTC, datetime
from functools import partial
from typing import Annotated

import typer

from linkdrift.cli.options import TokenOption, UrlOption
from linkdrift.cli.output import note, print_table, progress, say
from linkdrift.model.clock import wall_clock
from linkdrift.model.errors import InputError
from linkdrift.model.preview import PreviewWeek
from linkdrift.model.text import counted
from linkdrift.model.times import DAY, SECOND, format_time, parse_duration


def command(
    prometheus: Annotated[str, typer.Option(metavar="URL", help="The Prometheus that holds the history.")],
    url: UrlOption,
    since: Annotated[str, typer.Option(help="How far back to go, or the date or time to start at.")] = "4w",
    until: Annotated[str | None, typer.Option(help="Where to stop, if not at the present.")] = None,
    match: Annotated[str, typer.Option(help='Only the series with these labels, as in job="snmp".')] = "",
    label: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="An external label that remote write adds.")
    ] = None,
    token: TokenOption = None,
    prometheus_token: Annotated[
        str | None, typer.Option(envvar="LINKDRIFT_PROMETHEUS_TOKEN", help="A bearer token for Prometheus.")
    ] = None,
    header: Annotated[
        list[str] | None,
        typer.Option(metavar="'NAME: VALUE'", help="A header for Prometheus, such as Mimir's X-Scope-OrgID."),
    ] = None,
) -> None:
    """Warm a running service from the history in a Prometheus. Preview what would have been sent, and notify nobody."""
    from linkdrift.client.backfill import backfill
    from linkdrift.client.prometheus import Prometheus
    from linkdrift.client.remote import Remote

    start, end = _moment("--since", since), None if until is None else _moment("--until", until)
    if start >= min(end or wall_clock(), wall_clock()):
        raise InputError("--since must be in the past, and before --until")
    headers = header or []
    with (
        Remote(prometheus, prometheus_token, "--prometheus", "--prometheus-token", note, headers, "--header") as remote,
        Remote(url, token, note=note) as service,
    ):
        source = Prometheus(remote, match)
        summary = backfill(
            source,
            service,
            start,
            lambda: min(end or wall_clock(), wall_clock()),
            label or [],
            partial(progress, "Backfilling"),
        )
    for warning in sorted(source.warnings):
        note(f"{source.name} warned: {warning}")
    for reason, count in summary.rejected.most_common():
        note(f"{counted(count, 'sample')} rejected: {reason}")
    if summary.ignored:
        note(f"{counted(summary.ignored, 'sample')} measure no link, and were ignored")
    say(
        f"Warmed {summary.series:,} series on {service.name} from {counted(summary.samples, 'sample')}, "
        f"between {format_time(summary.first // SECOND * SECOND)} and {format_time(summary.last // SECOND * SECOND)}."
    )
    if summary.weeks:
        _print_preview(summary.weeks, summary.caveats)


def _print_preview(weeks: list[PreviewWeek], caveats: list[str]) -> None:
    def row(week: PreviewWeek) -> tuple[object, ...]:
        days = (datetime.fromisoformat(week.end) - datetime.fromisoformat(week.start)).total_seconds() * SECOND / DAY
        totals = (sum(counts.values()) for counts in (week.pages, week.warnings, week.minor))
        return week.start[:10], round(days, 1), *totals, _reasons(week.pages), _reasons(week.warnings)

    say()
    print_table(
        ("week from", "days", "pages", "warnings", "minor", "pages for", "warnings for"),
        map(row, weeks),
        "With these settings it would have sent:",
    )
    say()
    if minor := sum((Counter(week.minor) for week in weeks), Counter[str]()):
        say(f"Minor alarms notify nobody by default. They were for {_reasons(dict(minor.most_common()))}.")
    for caveat in caveats:
        say(caveat)


def _reasons(counts: dict[str, int]) -> str | None:
    return ", ".join(f"{reason} {count:,}" for reason, count in counts.items()) or None


def _moment(flag: str, text: str) -> int:
    try:
        return max(wall_clock() - parse_duration(text), 1)
    except InputError:
        pass
    try:
        moment = datetime.fromisoformat(text)
        return max(int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * SECOND), 1)
    except ValueError:
        raise InputError(f"{flag} is a duration such as 4w, or a time such as 2026-01-31T00:00:00Z") from None
