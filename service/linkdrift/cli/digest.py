"""`linkdrift digest`: what happened last night."""

from typing import Annotated, get_args, get_type_hints

import typer

from linkdrift.cli.options import CsvOption, EndOption, JsonOption, LastOption, StartOption, TokenOption, UrlOption
from linkdrift.cli.output import check_output, note, print_json, say, write_records
from linkdrift.model.digest import Digest, Section

_MOST = 10_000


def command(
    url: UrlOption,
    token: TokenOption = None,
    start: StartOption = None,
    end: EndOption = None,
    last: LastOption = None,
    json: JsonOption = False,
    csv: CsvOption = None,
    section: Annotated[Section, typer.Option("--list", help="Which list --csv holds.")] = "incidents",
) -> None:
    """Summarise a period of a running service, by default the 24 hours up to its newest point."""
    from linkdrift.client.reports import ReportSource

    check_output(csv)
    with ReportSource(url, token, note=note) as service:
        digest = service.report("digest", Digest, start=start, end=end, last=last, limit=_MOST)
    if json:
        print_json(digest)
    else:
        for line in digest.text.splitlines():
            say(line)
    if csv:
        write_records(csv, get_args(get_type_hints(Digest)[section])[0], getattr(digest, section))
