"""`hydroloop init`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from twin.errors import InputError


def init(
    network: Annotated[str, typer.Argument(metavar="NETWORK.inp", help="An EPANET network file.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The scenario to write. Default: NETWORK.toml, here."),
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="cp1251", help="The code page of a network that is not Unicode."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite that scenario.")] = False,
) -> None:
    """Write a commented scenario for a network."""
    from hydroloop.cli.options import quoted
    from hydroloop.cli.terminal import note, say
    from scenarios.authoring.template import template_text
    from scenarios.loading.source import WNTR, read_network_source
    from scenarios.scenario import build_scenario
    from twin.io.same_file import refuse_to_replace
    from twin.io.text import write_text

    source = read_network_source(network).with_keys({"encoding": encoding} if encoding else {})
    target = out or Path(f"{source.name}.toml")
    if target.suffix.lower() != ".toml" or target.is_dir():
        raise InputError(f"--out {target}: name a file that ends in .toml.")
    refuse_to_replace(target, [source.path(source.data["network"])], "Name another --out.")
    if target.exists() and not force:
        raise InputError(f"{target} exists. Name another --out, or add --force to overwrite it.")
    named = network if network.lower().startswith(WNTR) else _seen_from(target, Path(network))
    scenario = build_scenario(source)
    for notice in scenario.notices:
        note(notice)
    write_text(target, template_text(scenario, named))
    say(f"Wrote {target}. Read it, then: hydroloop run {quoted(str(target))}")


def _seen_from(scenario: Path, network: Path) -> str:
    """The network's path as the scenario file will give it.

    Relative, so that the two files can move together, unless they share no folder.
    """
    folder, file = scenario.parent.resolve(), network.parent.resolve() / network.name
    if folder.parts[:2] != file.parts[:2]:
        return file.as_posix()
    return Path(os.path.relpath(file, folder)).as_posix()
