"""Users' controllers: the class that they extend, and the adapter that reports their faults."""

import contextlib
import inspect
import linecache
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import FrameType
from typing import Any

from controller import base
from controller.base import ControlSetup
from scenarios.controllers.twin import Twin
from twin.errors import RunError, suggest
from twin.tags.commands import legal_commands
from twin.tags.names import TIME
from twin.tags.tag import Commands, Readings, Value
from twin.tags.tag_list import build_tags

_ROOT = Path(__file__).parents[2]
_NOT_THEIRS = (
    *(_ROOT / name for name in ("hydroloop", "scenarios", "controller", "twin")),
    *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")),
)


class Controller:
    """The base class for a controller of your own.

    Extend it and write `step`. The model of the network is `self.twin`.
    """

    holds_control = True
    """Set it to False in `step` to stop the heartbeat, and so hand the plant back."""

    def __init__(self, twin: Twin) -> None:
        self.twin = twin

    def step(self, readings: Mapping[str, Any]) -> Mapping[str, float | bool] | None:
        """Return commands by tag name, or None for no change. Called every `control.cycle`.

        `readings` has every tag by name. A reading of Bad quality is None.
        """
        raise NotImplementedError("write a method step(self, readings)")

    def close(self) -> None:
        """Release what the controller holds. Optional; called once when the run ends."""


class UserControllerAdapter(base.BaseController):
    """Runs a user's controller. Whatever it does wrong is a RunError that names their line."""

    def __init__(self, setup: ControlSetup, build: Callable[..., Any]) -> None:
        super().__init__(setup)
        self._tags = build_tags(setup.system)
        self._name = getattr(build, "__name__", "The controller")
        self._readings: Readings = {}
        with self._reporting("failed to start"):
            self._theirs = _construct(build, setup)
        self.holds_control = bool(getattr(self._theirs, "holds_control", True))
        if isinstance(self._theirs, base.BaseController):
            self.trace = getattr(self._theirs, "trace", self.trace)

    def step(self, readings: Readings) -> Commands:
        self._readings = readings
        when = self.setup.system.network.clock.describe(int(readings[TIME] or 0))
        with self._reporting(f"failed at {when}"):
            wanted, frame = _call_keeping_frame(self._theirs.step, _Readings(readings))
            self.holds_control = bool(getattr(self._theirs, "holds_control", True))
        try:
            return legal_commands({} if wanted is None else wanted, self._tags)
        except ValueError as error:
            fault = f"the controller gave an illegal command at {when}: {error}"
            if frame is None:
                raise RunError(f"{self._name}: {fault}") from None
            raise RunError(_at_line(frame.f_code.co_filename, frame.f_lineno, fault)) from None

    def close(self) -> None:
        with self._reporting("failed to close"):
            if hasattr(self._theirs, "close"):
                self._theirs.close()

    @contextlib.contextmanager
    def _reporting(self, what: str) -> Iterator[None]:
        try:
            # Standard output is kept for results, such as those of --json.
            with contextlib.redirect_stdout(sys.stderr):
                yield
        except (Exception, SystemExit) as error:
            message = describe_exception(error, self._name, what)
            bad = [name for name, value in self._readings.items() if value is None]
            if bad and "NoneType" in str(error):
                message += f"\nA reading of Bad quality is None, as {bad[0]} is now. Test for it."
            raise RunError(message) from error


def describe_exception(error: BaseException, name: str, what: str) -> str:
    """A message for an exception, with the last line of the user's own code that it passed."""
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        fault = f"the controller {what}: {type(error).__name__}: {error.msg}"
        return _at_line(error.filename, error.lineno, fault)
    detail = error.args[0] if isinstance(error, _NoSuchTag) else error
    kind = "KeyError" if isinstance(error, _NoSuchTag) else type(error).__name__
    fault = f"the controller {what}: {kind}: {detail}".removesuffix(": ")
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if _is_theirs(frame):
            return _at_line(frame.f_code.co_filename, line, fault)
    return f"{name}: {fault}"


def _is_theirs(frame: FrameType) -> bool:
    if str(frame.f_globals.get("__name__")).startswith("_hydroloop_user_"):
        return True
    file = frame.f_code.co_filename
    return not file.startswith("<frozen") and not any(map(Path(file).is_relative_to, _NOT_THEIRS))


def _at_line(file: str, line: int, fault: str) -> str:
    return f"{file}, line {line}: {fault}\n    {linecache.getline(file, line).strip()}".rstrip()


def _construct(build: Callable[..., Any], setup: ControlSetup) -> Any:
    if base.BaseController in getattr(build, "__mro__", ()):
        return build(setup)
    twin = Twin(setup)
    first = next(iter(inspect.signature(build).parameters.values()), None)
    wants_twin = first is not None and (first.name == "twin" or first.default is first.empty)
    instance = build(twin) if wants_twin else build()
    if not hasattr(instance, "twin"):
        with contextlib.suppress(AttributeError):
            instance.twin = twin
    return instance


def _call_keeping_frame(
    step: Callable[[Readings], Any], readings: Readings
) -> tuple[Any, FrameType | None]:
    """The result, and the finished frame, which still knows the line that returned it."""
    if sys.getprofile() is not None:
        return step(readings), None
    frames: list[FrameType] = []

    def keep(frame: FrameType, event: str, _: object) -> None:
        if event == "call":
            frames.append(frame)
            sys.setprofile(None)

    sys.setprofile(keep)
    try:
        return step(readings), next(iter(frames), None)
    finally:
        sys.setprofile(None)


class _NoSuchTag(KeyError):
    """A user's controller asked for the reading of a tag that does not exist."""


class _Readings(dict[str, Value | None]):
    """Readings that suggest the nearest tag name when one is missing."""

    def __missing__(self, name: str) -> None:
        raise _NoSuchTag(f"there is no tag '{name}'. {suggest(str(name), self)}")
