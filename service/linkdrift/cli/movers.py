"""`linkdrift movers`: what else moved."""

from typing import Annotated

import typer

from linkdrift.cli.options import CsvOption, EndOption, JsonOption, LastOption, StartOption, TokenOption, UrlOption
from linkdrift.cli.output import check_output, note, print_json, print_table, say, write_records
from linkdrift.model.batch import BYTES
from linkdrift.model.moves import Mover, Movers, Order
from linkdrift.model.wording import format_rate


def command(
    url: UrlOption,
    token: TokenOption = None,
    start: StartOption = None,
    end: EndOption = None,
    last: LastOption = None,
    alarm: Annotated[str | None, typer.Option(metavar="ID", help="Take this alarm's span as the window.")] = None,
    others: Annotated[bool, typer.Option("--others", help="Leave out that alarm's own ports.")] = False,
    device: Annotated[str | None, typer.Option(help="Only this device's ports.")] = None,
    metric: Annotated[str, typer.Option(help="Such as packets or errors.")] = BYTES,
    order: Annotated[Order, typer.Option(help="By how unusual the change is, or by its size.")] = "strength",
    limit: Annotated[int, typer.Option(min=1, max=10_000, metavar="N", help="How many ports.")] = 20,
    json: JsonOption = False,
    csv: CsvOption = None,
) -> None:
    """Rank the ports that changed most against their own baselines, by default in the last hour."""
    from linkdrift.client.reports import ReportSource

    check_output(csv)
    window = {"start": start, "end": end, "last": last, "alarm": alarm, "others": others}
    with ReportSource(url, token, note=note) as service:
        found = service.report("movers", Movers, **window, device=device, metric=metric, order=order, limit=limit)
    if json:
        print_json(found)
    elif found.movers:
        headers = ["link", "rate", "usual", "change", "strength", *(["in alarm"] if alarm else []), "alias"]
        print_table(headers, [_row(mover, bool(alarm)) for mover in found.movers], f"{found.start} to {found.end}")
    else:
        say(f"No series has a score from {found.start} to {found.end}.")
    if found.unreachable:
        note(f"ports may be missing, as the cluster cannot reach {', '.join(found.unreachable)}")
    if csv:
        write_records(csv, Mover, found.movers)


def _row(mover: Mover, with_alarm: bool) -> list[object]:
    rates = (format_rate(rate or 0, mover.metric) for rate in (mover.rate, mover.expected))
    change = None if mover.ratio is None else f"{100 * (mover.ratio - 1):+,.0f} %"
    marks = ["yes" if mover.in_alarm else "no"] if with_alarm else []
    return [mover.link, *rates, change, round(mover.strength or 0.0, 1), *marks, mover.alias]
