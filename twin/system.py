"""A network with its actuators, limits and prices: all that plant and controller share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twin.actuators import Actuator, build_boosters, build_drives
from twin.arrays import Floats
from twin.limits import TOLERANCE, Limit, LimitKind, build_limits
from twin.network.model import Network
from twin.series import StepSeries
from twin.settings import SystemSettings
from twin.tariff import Tariff, build_tariff


@dataclass(frozen=True)
class System:
    """A network with its settings, and the actuators, limits and tariff that follow from them."""

    network: Network
    settings: SystemSettings
    csv_prices: StepSeries | None = None
    followed: tuple[Actuator, ...] = ()
    """Links on the own controls that a planner's model moves as if they were drives."""
    watched: tuple[Limit, ...] = ()
    """The service pressure at single consumers, which such a model has after its other limits."""

    @cached_property
    def drives(self) -> tuple[Actuator, ...]:
        """The hydraulic actuators: scheduled pumps, then valves."""
        return build_drives(self.network, self.settings) + self.followed

    @cached_property
    def boosters(self) -> tuple[Actuator, ...]:
        return build_boosters(self.network, self.settings)

    @cached_property
    def actuators(self) -> tuple[Actuator, ...]:
        """The drives, then the boosters. An actuator's number is its place here."""
        return self.drives + self.boosters

    @cached_property
    def tariff(self) -> Tariff:
        return build_tariff(self.network, self.settings.tariff, self.csv_prices)

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        return build_limits(self.network, self.settings) + self.watched

    @cached_property
    def limits_like(self) -> list[int]:
        """For each limit, the column that stands for it in the system with none `watched`."""
        stated = len(self.limits) - len(self.watched)
        return [*range(stated), *self.columns("min_pressure") * len(self.watched)]

    @cached_property
    def lows(self) -> Floats:
        """The low bound of each limit, in SI."""
        return np.array([limit.low for limit in self.limits])

    @cached_property
    def highs(self) -> Floats:
        """The high bound of each limit, in SI."""
        return np.array([limit.high for limit in self.limits])

    @cached_property
    def tolerances(self) -> Floats:
        """How far each limit may be passed before that counts as a violation, in SI."""
        return np.array([TOLERANCE[limit.kind] for limit in self.limits])

    def with_analysers(self, nodes: tuple[str, ...]) -> "System":
        """The same system with its analysers at these nodes, for a model to look there."""
        chlorine = self.settings.chlorine.model_copy(update={"monitored": nodes})
        return replace(self, settings=self.settings.model_copy(update={"chlorine": chlorine}))

    def columns(self, *kinds: LimitKind) -> list[int]:
        """Where the limits of these kinds stand in `limits`."""
        return [column for column, limit in enumerate(self.limits) if limit.kind in kinds]

    @cached_property
    def chlorine_columns(self) -> list[int]:
        return self.columns("chlorine")

    @property
    def has_chlorine(self) -> bool:
        """Whether chlorine is simulated, as it is with any analyser, booster or protected node."""
        return bool(self.chlorine_columns or self.boosters or self.protects_other_nodes)

    @property
    def can_dose(self) -> bool:
        """Whether there are boosters, and an analyser or a protected node to dose for."""
        return bool(self.boosters and (self.chlorine_columns or self.protected_nodes))

    @property
    def protects_other_nodes(self) -> bool:
        """Whether the band is a limit at consumers or listed nodes, in place of the analysers."""
        return self.settings.chlorine.protect != "monitored"

    @cached_property
    def protected_nodes(self) -> tuple[str, ...]:
        """The ids of the nodes at which the band is a limit."""
        chlorine = self.settings.chlorine
        if chlorine.protect == "consumers":
            return tuple(self.network.consumers)
        given = chlorine.monitored if chlorine.protect == "monitored" else chlorine.protect
        return tuple(dict.fromkeys(given))

    @property
    def chlorine_target_mg_l(self) -> float:
        return self.settings.chlorine.target or 0.0

    @property
    def final_level_m(self) -> tuple[float, float]:
        """The range for a tank's level at the end of a plan, less its level at the start."""
        low, high = self.settings.limits.final_level
        return low * self.network.units.length.si, high * self.network.units.length.si

    @cached_property
    def water_prices_per_m3(self) -> Floats:
        """The price of water at each of the network's sources."""
        return np.array([self.settings.costs.water.get(n, 0.0) for n in self.network.sources])
