"""`linkdrift network`: kriging on files, and a running service's topology as one."""

import typer

from linkdrift.cli.network.export import export
from linkdrift.cli.network.learn import learn
from linkdrift.cli.network.predict import predict
from linkdrift.cli.network.select import select

command = typer.Typer(help="Estimate links that nobody measures, choose which to watch, and export a topology.")
command.command()(learn)
command.command()(predict)
command.command()(select)
command.command()(export)
