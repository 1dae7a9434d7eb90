"""Which tanks each pump and valve fills and drains, found by trying it on the model."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from twin.arrays import Floats
from twin.epanet.codes import Node
from twin.epanet.engine import Engine, State
from twin.epanet.own_controls import CLOSED, OPEN
from twin.epanet.toolkit import ToolkitError
from twin.system import System

_MIN_SHARE = 0.2
_LEAST_M3_S = 1e-4


@dataclass(frozen=True)
class Wiring:
    """The tanks that a drive fills, those that it drains, and all whose level hangs on it."""

    feeds: frozenset[int]
    drains: frozenset[int]
    moves: frozenset[int]
    """Also a small tank that gets little of the drive's water, but much of its own that way."""


def find_wiring(system: System) -> list[Wiring]:
    """For each drive. It is stopped, or set to its lowest, with tanks half full and all else on."""
    effects = _effects_m3_s(system, all_open=False)
    if (fills_none := effects.max(axis=1, initial=0.0) < _LEAST_M3_S).any():
        # A link that the own controls have shut may hide where such a drive's water goes.
        opened = _effects_m3_s(system, all_open=True)
        is_hidden = fills_none & (opened.max(axis=1, initial=0.0) >= _LEAST_M3_S)
        effects[is_hidden] = opened[is_hidden]
    sizes = np.abs(effects)
    of_drive, of_tank = (
        sizes > np.maximum(_MIN_SHARE * sizes.max(axis, keepdims=True, initial=0), _LEAST_M3_S)
        for axis in (1, 0)
    )
    kinds = of_drive & (effects > 0), of_drive & (effects < 0), of_drive | of_tank
    return [
        Wiring(*(frozenset(np.flatnonzero(row).tolist()) for row in rows))
        for rows in zip(*kinds, strict=True)
    ]


def _effects_m3_s(system: System, all_open: bool) -> Floats:
    """[drive, tank]: what the drive adds to the tank's inflow.

    With `all_open`, no link is left shut by the own controls.
    """
    tanks, drives = system.network.tanks, system.drives
    effects = np.zeros((len(drives), len(tanks)))
    if not effects.size:
        return effects
    engine = Engine(system)
    read_inflows = engine.project.probe([(tank.index, Node.DEMAND) for tank in tanks])
    half_full = State(0, np.array([(tank.min_m + tank.max_m) / 2 for tank in tanks]))
    for number in range(len(drives)):
        engine.take_over(number)
    opened = _held_open(engine, half_full) if all_open else {}
    half_full = replace(half_full, positions=opened)

    def inflows(stopped: int | None) -> Floats:
        engine.start(half_full, with_chlorine=False)
        for number, drive in enumerate(drives):
            lowest = 0.0 if drive.switched else drive.low
            engine.command(number, lowest if number == stopped else drive.high)
        engine.solve()
        return np.array(read_inflows())

    for number in range(len(drives)):
        try:
            effects[number] = (inflows(None) - inflows(number)) * system.network.units.flow.si
        except ToolkitError:
            # The network cannot do without this drive, so nothing may stop it for a tank's sake.
            continue
    return effects


def _held_open(engine: Engine, state: State) -> dict[int, float]:
    """Suspend the own controls of the links that they have shut, and give each a position."""
    engine.start(state, with_chlorine=False)
    with contextlib.suppress(ToolkitError):
        engine.solve()
    speeds = {pump.index: pump.speed for pump in engine.network.pumps}
    positions = engine.positions().items()
    shut = [link for link, at in positions if at == CLOSED or (link in speeds and not at)]
    for link in shut:
        engine.own_controls.suspend(link)
    return {link: speeds.get(link, OPEN) for link in shut}
