"""A digital twin and hardware-in-the-loop testbed for drinking-water networks."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from scenarios.custom import UserController as Controller

__all__ = ["Controller"]


def __getattr__(name: str) -> object:
    if name != "Controller":
        raise AttributeError(f"module 'hydroloop' has no attribute '{name}'")
    from scenarios.custom import UserController

    return UserController
