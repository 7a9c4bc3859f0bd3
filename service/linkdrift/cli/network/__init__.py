"""`linkdrift network`: kriging on files."""

import typer

from linkdrift.cli.network.learn import learn
from linkdrift.cli.network.predict import predict
from linkdrift.cli.network.select import select

command = typer.Typer(help="Estimate links that nobody measures, and choose which to watch.")
command.command()(learn)
command.command()(predict)
command.command()(select)
