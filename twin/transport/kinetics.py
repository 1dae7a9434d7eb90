"""How much chlorine outlasts a stay in a pipe or tank, by the rate laws of EPANET's manual."""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Bools, Floats, Ints
from twin.clock import DAY_S
from twin.epanet.codes import Link, Node, Option
from twin.epanet.engine import Engine
from twin.transport.flows import Flows

# Of water and of chlorine in it at 20 °C. A file gives multiples of these.
_VISCOSITY_M2_S, _DIFFUSIVITY_M2_S = 1.0219e-6, 1.2077e-9
_TURBULENT = 2300.0
_SUBSTEPS = 4
_TRACE_MG_L = 1e-6
_MOST_GROWTH = 20.0


class Kinetics:
    """The decay rates of a model's conduits: its links, and then its tanks."""

    def __init__(self, engine: Engine, diameters_m: Floats, volumes_m3: Floats) -> None:
        """Diameters and volumes are the links'. Chlorine reacts only where there is a volume."""
        assert engine.chlorine
        project, tanks, length_m = engine.project, engine.network.tanks, engine.network.units.length
        self.unit_mg_l: float = engine.chlorine.unit_mg_l

        def option(what: Option) -> float:
            return float(project.call("getoption", what))

        def of_pipes(what: Link) -> Floats:
            return np.where(volumes_m3 > 0, project.call("getlinkvalues", what), 0.0)

        in_tanks = [project.node(tank.index, Node.TANK_KBULK) for tank in tanks]
        self._bulk_per_s = -np.append(of_pipes(Link.KBULK), in_tanks) / DAY_S
        orders = option(Option.BULKORDER), option(Option.TANKORDER)
        self._orders = np.repeat(orders, (len(volumes_m3), len(tanks)))
        self.limit = option(Option.CONCENLIMIT)
        wall = -of_pipes(Link.KWALL) / DAY_S
        self._walled = np.flatnonzero(wall)
        self._is_wall_fixed = option(Option.WALLORDER) == 0 and bool(wall.any())
        # In m/s at first order, and in mg/L · m/s at zero order.
        to_si = self.unit_mg_l / 1000 / length_m.si**2 if self._is_wall_fixed else length_m.si
        self._wall = wall[self._walled] * to_si
        self._usual_mg_l = engine.system.chlorine_target_mg_l or 1.0
        self._diameters_m = diameters_m[self._walled]
        self._areas_m2 = np.pi / 4 * self._diameters_m**2
        self._lengths_m = volumes_m3[self._walled] / self._areas_m2
        self._viscosity_m2_s = _VISCOSITY_M2_S * option(Option.SP_VISCOS)
        self._diffusivity_m2_s = _DIFFUSIVITY_M2_S * option(Option.SP_DIFFUS)
        reacting = self._orders[self._bulk_per_s != 0]
        self.is_linear = bool((reacting == 1).all()) and not (self.limit or self._is_wall_fixed)
        """Whether the share that is lost does not depend on how much there is."""

    def exposure(
        self, flows: Flows, conduits: Ints, since: Ints, until: Ints, factor: float
    ) -> "Exposure":
        """Of stays in these conduits, each between two edges, with all rates times `factor`."""
        ages_s = factor * (flows.edges_s[until] - flows.edges_s[since])
        lengths_s = np.diff(flows.edges_s)[:, None]

        def during_stays(rates: Floats) -> Floats:
            totals = np.zeros((len(flows.edges_s), len(self._bulk_per_s)))
            totals[1:, self._walled] = np.cumsum(factor * rates * lengths_s, axis=0)
            return totals[until, conduits] - totals[since, conduits]

        wall = fixed_mg_l = None
        if self._walled.size:
            rates_per_s = self._wall_per_s(np.abs(flows.moved_m3[:, self._walled]) / lengths_s)
            if self._is_wall_fixed:
                # Where less than it would take gets to the wall, the rate is of first order.
                taken_mg_l_s = self._wall * 4 / self._diameters_m
                is_fed = rates_per_s * self._usual_mg_l > taken_mg_l_s
                fixed_mg_l, rates_per_s = during_stays(taken_mg_l_s * is_fed), rates_per_s * ~is_fed
            wall = during_stays(rates_per_s)
        orders = None if self.is_linear else self._orders[conduits]
        return Exposure(self, self._bulk_per_s[conduits] * ages_s, orders, wall, fixed_mg_l)

    def _wall_per_s(self, flows_m3_s: Floats) -> Floats:
        """The first-order rate at each wall, or at zero order the most that can get there."""
        diameters_m, wall = self._diameters_m, self._wall
        if not self._diffusivity_m2_s:
            unhindered = 1.0 if self._is_wall_fixed else wall * 4 / diameters_m
            return np.broadcast_to(unhindered, flows_m3_s.shape)
        reynolds = flows_m3_s / self._areas_m2 * diameters_m / self._viscosity_m2_s
        schmidt = self._viscosity_m2_s / self._diffusivity_m2_s
        graetz = diameters_m / self._lengths_m * reynolds * schmidt
        laminar = np.where(reynolds < 1, 2.0, 3.65 + 0.0668 * graetz / (1 + 0.04 * graetz**0.667))
        sherwood = np.where(
            reynolds < _TURBULENT, laminar, 0.0149 * reynolds**0.88 * schmidt**0.333
        )
        transfer_m_s = sherwood * self._diffusivity_m2_s / diameters_m
        if not self._is_wall_fixed:
            transfer_m_s = wall * transfer_m_s / (transfer_m_s + np.abs(wall))
        rates_per_s: Floats = transfer_m_s * 4 / diameters_m
        return rates_per_s


@dataclass(frozen=True)
class Exposure:
    """Each stay's rates of decay times its length."""

    kinetics: Kinetics
    bulk: Floats
    orders: Floats | None
    """Of the bulk reaction; None if all decay is of first order."""
    wall: Floats | None
    fixed_mg_l: Floats | None
    """What a zero-order wall takes."""

    def losses(self, entering_mg_l: Floats | None) -> Floats:
        """ln(entering ÷ leaving) for each stay. First-order decay needs no concentrations."""
        if self.orders is None or entering_mg_l is None:
            return self.bulk if self.wall is None else self.bulk + self.wall
        losses = np.zeros(len(self.bulk))
        for _ in range(_SUBSTEPS):
            halfway = losses + self._rates(entering_mg_l, losses) / (2 * _SUBSTEPS)
            losses += self._rates(entering_mg_l, halfway) / _SUBSTEPS
        return np.maximum(losses, -_MOST_GROWTH)

    def _rates(self, entering_mg_l: Floats, losses: Floats) -> Floats:
        assert self.orders is not None
        mg_l = np.maximum(entering_mg_l * np.exp(-np.maximum(losses, -_MOST_GROWTH)), _TRACE_MG_L)
        held = mg_l / self.kinetics.unit_mg_l
        rates = self.bulk * _potential(held, self.orders, self.kinetics.limit, self.bulk > 0) / held
        if self.wall is None:
            return rates
        if self.fixed_mg_l is None:
            return rates + self.wall
        return rates + self.wall + self.fixed_mg_l / mg_l


def _potential(held: Floats, orders: Floats, limit: float, decays: Bools) -> Floats:
    """What the bulk coefficient is multiplied by, at concentrations in the file's unit."""
    sign = np.where(decays, -1.0, 1.0)
    drive = np.maximum(sign * (limit - held), 0.0) if limit else held
    saturating = held / np.maximum(limit + sign * held, _TRACE_MG_L) * (limit + sign * held > 0)
    of_order = drive * held ** np.maximum(orders - 1, 0)
    return np.where(orders > 0, of_order, np.where(orders < 0, saturating, 1.0))
