"""The controllers that `--controller` names."""

from collections.abc import Callable

from controller.base import Controller, ControlSetup, Rules
from twin.errors import InputError, suggest

ControllerFactory = Callable[[ControlSetup], Controller]
BUILT_IN = ("two-layer", "upper-only", "open-loop", "rules")


def check_controller(name: str) -> None:
    if name not in BUILT_IN:
        raise InputError(f"There is no controller '{name}'. {suggest(name, BUILT_IN)}")


def find_controller(name: str) -> ControllerFactory:
    check_controller(name)
    if name == "rules":
        return Rules
    # The optimiser's libraries take a second to import, which `rules` need not wait for.
    from controller.two_layer import OpenLoop, TwoLayer, UpperOnly

    return {"two-layer": TwoLayer, "upper-only": UpperOnly, "open-loop": OpenLoop}[name]
