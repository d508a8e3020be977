"""`rro-ng list`."""

import click

from rro_ng.registry import ENTRIES, lookup

from ..mpi import runtime

_EXAMPLE = """\b
Examples:
  rro-ng list
  rro-ng list RRO
  rro-ng list --functions
"""


@click.command("list", epilog=_EXAMPLE)
@click.argument("algorithm", required=False)
@click.option("--functions", is_flag=True, help="List the built-in test functions.")
def command(algorithm: str | None, functions: bool) -> None:
    """List the algorithms, or the parameters of ALGORITHM."""
    if functions:
        from rro_ng.functions import function_names

        lines = function_names()
    elif algorithm is None:
        lines = [f"{name:17}{entry.summary}" for name, entry in ENTRIES.items()]
    else:
        entry = lookup(algorithm)
        values = entry.parameters({}).as_dict()
        lines = [entry.summary, *(f"  {name}={value}" for name, value in values.items())]
    if runtime.speaks():
        click.echo("\n".join(lines))
