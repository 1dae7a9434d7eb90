"""The controllers that `--controller` names."""

from collections.abc import Callable
from pathlib import Path

from controller.base import BaseController, ControlSetup, Rules
from controller.tariff_rules.controller import TariffRules
from scenarios.controllers.loader import read_controller_file
from twin.errors import InputError, suggest

ControllerFactory = Callable[[ControlSetup], BaseController]
BUILT_IN = ("two-layer", "upper-only", "open-loop", "tariff-rules", "rules")


def check_controller(name: str) -> None:
    """Raise InputError unless the name is built in, or a class in a file that loads."""
    if name not in BUILT_IN:
        find_controller(name)


def controller_paths(name: str) -> list[Path]:
    """The files that the controller with this name is read from; none unless it names a file."""
    try:
        file = read_controller_file(name)
    except InputError:
        return []
    path = Path(file.path).absolute()
    return [path, *(path.with_name(f"{module}.py") for module in file.neighbours)]


def find_controller(name: str) -> ControllerFactory:
    """The factory of the controller with this name: a built-in one, or `FILE.py:Class`.

    The factory can be pickled. That of `FILE.py:Class` holds its source and needs no disk.
    """
    if name == "rules":
        return Rules
    if name == "tariff-rules":
        return TariffRules
    if name in BUILT_IN:
        # The optimiser's libraries take a second to import, which the rules need not wait for.
        from controller.two_layer import OpenLoop, TwoLayer, UpperOnly

        return {"two-layer": TwoLayer, "upper-only": UpperOnly, "open-loop": OpenLoop}[name]
    if ":" not in name and ".py" not in name.lower():
        raise InputError(
            f"There is no controller '{name}'. {suggest(name, BUILT_IN)} "
            "Name your own as FILE.py:Class."
        )
    file = read_controller_file(name)
    file.load()
    return file
