"""`hydroloop tags`."""

from pathlib import Path
from typing import Annotated

import typer

from hydroloop.cli import options
from twin.errors import InputError


def tags(
    source: options.Source,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Where it goes. Default: stdout.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite --out.")] = False,
    assignments: options.Assignments = None,
) -> None:
    """List the tags as CSV, in the form that --tags reads back."""
    from opcua.tag_file import format_tag_map
    from opcua.tag_map import own_map
    from twin.io.same_file import refuse_to_replace
    from twin.io.text import write_text
    from twin.tags.tag_list import build_tags

    scenario = options.load(source, assignments, {})
    if out is not None:
        refuse_to_replace(out, scenario.source.paths, "Name another --out.")
    text = format_tag_map(own_map(build_tags(scenario.system)))
    if out is None:
        # As bytes, since a redirected stream on Windows has no room for every id and unit.
        typer.echo(text.encode(), nl=False)
    elif out.exists() and not force:
        raise InputError(f"{out} exists. Name another --out, or add --force to overwrite it.")
    else:
        write_text(out, text)
