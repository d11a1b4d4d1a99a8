"""`mes data`."""

from typer import Typer

app = Typer(help="Import your own files, and describe a table.", no_args_is_help=True)
