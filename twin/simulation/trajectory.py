"""What a simulation found."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.arrays import Floats, Ints
from twin.clock import HOUR_S
from twin.epanet.codes import SolverWarning


@dataclass(frozen=True)
class Trajectory:
    """The limited values, pump powers and supplies of one simulation, step by step, in SI.

    Row `k` holds from `times_s[k]`; the last row is the state at the end.
    """

    times_s: Ints
    values: Floats
    """A column for each of the system's limits, so tank levels come first."""
    power_kw: Floats
    supply_m3_s: Floats
    warnings: list[tuple[int, SolverWarning]]
    dosed_kg: float
    complete: bool
    """False if EPANET failed or chattered before the end. Its costs then mean nothing."""
    analysed: tuple[Ints, Floats]
    """Times, and the chlorine [time, analyser] then."""
    protected_mg_l: Floats | None = None
    """[time, protected node] at those times. If given, the band is judged here, not in `values`."""
    flows_m3_s: Floats | None = None
    """[row, link], if they were asked for."""

    @cached_property
    def lengths_s(self) -> Ints:
        """The length of each hydraulic step."""
        return self.times_s[1:] - self.times_s[:-1]

    @property
    def energy_kwh(self) -> float:
        return float(self.lengths_s @ self.power_kw[:-1].sum(axis=1)) / HOUR_S

    def interpolate(self, times_s: Ints, columns: list[int] | range) -> Floats:
        """[time, column] of values that change smoothly, such as levels."""
        return _interpolate(times_s, self.times_s, self.values[:, columns])

    def chlorine_mg_l(self, times_s: Ints) -> Floats:
        """[time, analyser]: the chlorine at these times, interpolated between samples."""
        return _interpolate(times_s, *self.analysed)


def _interpolate(times_s: Ints, known_s: Ints, known: Floats) -> Floats:
    table = np.empty((len(times_s), known.shape[1]))
    for position, column in enumerate(known.T):
        table[:, position] = np.interp(times_s, known_s, column)
    return table
