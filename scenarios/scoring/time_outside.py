"""How long levels, pressures, flows and analysers are outside their limits."""

import numpy as np

from plant.record import Record
from twin.arrays import Floats
from twin.clock import HOUR_S
from twin.limits import LimitKind
from twin.system import System


def share_outside(system: System, record: Record, columns: list[int]) -> Floats:
    """[step, limit]: the share of each hydraulic step for which a limit is broken."""
    enters, leaves = _span_inside(system, record, columns)
    return 1 - np.maximum(leaves - enters, 0)


def violation_hours(system: System, record: Record, *kinds: LimitKind) -> float | None:
    """The time with any limit of these kinds broken; None if there is no such limit."""
    columns = system.columns(*kinds)
    if not columns:
        return None
    enters, leaves = _span_inside(system, record, columns)
    all_kept = np.maximum(leaves.min(axis=1) - enters.max(axis=1), 0)
    return float(np.diff(record.times_s) @ (1 - all_kept)) / HOUR_S


def _span_inside(system: System, record: Record, columns: list[int]) -> tuple[Floats, Floats]:
    """[step, limit]: from and to what share of each step a limit is kept."""
    before, after = record.values[:-1, columns], record.values[1:, columns]
    lows = system.lows[columns] - system.tolerances[columns]
    highs = system.highs[columns] + system.tolerances[columns]
    # Levels move through a step; everything else holds its value.
    moves = np.array([system.limits[column].kind == "level" for column in columns], dtype=bool)
    moving = moves & (after != before)
    change = np.where(moving, after - before, 1.0)
    at_low, at_high = (lows - before) / change, (highs - before) / change
    enters = np.where(moving, np.minimum(at_low, at_high), 0)
    leaves = np.where(moving, np.maximum(at_low, at_high), (lows <= before) & (before <= highs))
    return np.clip(enters, 0, 1), np.clip(leaves, 0, 1)
