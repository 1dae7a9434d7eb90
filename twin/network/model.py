"""What a network file holds, read once through EPANET and kept in SI."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from statistics import fmean
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats
from twin.clock import Clock
from twin.epanet.codes import Count, Link, LinkType, Node, NodeType, Option, QualityType, Time
from twin.epanet.pump_speeds import read_pump_speeds
from twin.epanet.toolkit import Project
from twin.errors import InputError
from twin.network.inp_repairs import repaired
from twin.network.inp_text import fit_to_epanet, refuse_non_numbers, with_ids
from twin.units import UNITLESS, Unit, Units


@dataclass(frozen=True)
class Tank:
    """A tank's elevation, level bounds and volume curve. Levels count from its floor."""

    id: str
    index: int
    elevation_m: float
    initial_m: float
    min_m: float
    max_m: float
    curve_levels_m: tuple[float, ...]
    curve_volumes_m3: tuple[float, ...]

    def volume_m3(self, level_m: float) -> float:
        return float(np.interp(level_m, self.curve_levels_m, self.curve_volumes_m3))

    def area_m2(self, level_m: float) -> float:
        """The mean cross-section around this level, within 5 % of the span either way."""
        reach_m = 0.05 * (self.max_m - self.min_m)
        low_m, high_m = max(level_m - reach_m, self.min_m), min(level_m + reach_m, self.max_m)
        if high_m <= low_m:
            return self.curve_volumes_m3[-1] / self.curve_levels_m[-1]
        return (self.volume_m3(high_m) - self.volume_m3(low_m)) / (high_m - low_m)


@dataclass(frozen=True)
class Pump:
    """A pump as the network file gives it."""

    id: str
    index: int
    speeds: tuple[float, ...]
    """Each relative speed at which the file runs it, lowest first."""
    price_per_kwh: tuple[float, ...]
    """One price for each pattern period."""
    design: tuple[object, ...]
    """Equal for pumps with the same curves."""

    @property
    def speed(self) -> float:
        """The relative speed that it runs at when it is simply on: the file's highest."""
        return self.speeds[-1]


class DemandCategory(NamedTuple):
    """One of a junction's demands."""

    node: int
    number: int
    base: float
    """In the file's units."""
    pattern: int
    """Its own, or else the file's default."""
    mean: float
    """Over its pattern."""

    @property
    def is_inflow(self) -> bool:
        """Whether it brings in more than it draws, by a negative base or a negative pattern."""
        return (self.mean or self.base) < 0


@dataclass(frozen=True)
class Network:
    """A network file's elements, units and clock, and the text to open it from.

    Nodes and links are named by EPANET's index, which counts from 1.
    """

    name: str
    text: str
    """As EPANET gets it."""
    units: Units
    clock: Clock
    nodes: dict[str, int]
    links: dict[str, int]
    node_types: dict[int, NodeType]
    link_types: dict[int, LinkType]
    link_ends: dict[int, tuple[int, int]]
    demands: tuple[DemandCategory, ...]
    """All whose base is not 0."""
    tanks: tuple[Tank, ...]
    pumps: tuple[Pump, ...]
    demand_charge_per_kw: float
    quality_type: QualityType

    def open(self) -> Project:
        """A new EPANET project of this network, which shares nothing with any other."""
        return Project(self.text, self.name)

    @cached_property
    def reservoirs(self) -> dict[str, int]:
        return {n: i for n, i in self.nodes.items() if self.node_types[i] == NodeType.RESERVOIR}

    @cached_property
    def junctions(self) -> dict[str, int]:
        return {n: i for n, i in self.nodes.items() if self.node_types[i] == NodeType.JUNCTION}

    @cached_property
    def draws(self) -> tuple[DemandCategory, ...]:
        """The demands that a forecast, a mismatch or noise scales: all but the inflows."""
        return tuple(demand for demand in self.demands if not demand.is_inflow)

    @cached_property
    def inflows(self) -> tuple[DemandCategory, ...]:
        return tuple(demand for demand in self.demands if demand.is_inflow)

    @cached_property
    def base_demand_m3_s(self) -> dict[int, float]:
        """For each consumer, its base demands' sum. Negative for a junction with only inflows."""
        totals = _sums((d.node, -abs(d.base)) for d in self.inflows)
        totals |= _sums((d.node, abs(d.base)) for d in self.draws)
        return {node: totals[node] * self.units.flow.si for node in sorted(totals)}

    @cached_property
    def consumers(self) -> dict[str, int]:
        """The junctions that draw water."""
        return {n: i for n, i in self.nodes.items() if self.base_demand_m3_s.get(i, 0) > 0}

    @cached_property
    def sources(self) -> dict[str, int]:
        """Reservoirs, and wells: the junctions at which more water enters than is drawn."""
        means = _sums((demand.node, demand.mean) for demand in self.demands)
        wells = {
            name: node
            for name, node in self.nodes.items()
            if min(means.get(node, 0), self.base_demand_m3_s.get(node, 0)) < 0
        }
        return self.reservoirs | wells

    @cached_property
    def initial_levels_m(self) -> Floats:
        return np.array([tank.initial_m for tank in self.tanks])

    def stored_m3(self, levels_m: Floats) -> float:
        """The water in all tanks together at these levels."""
        return sum(tank.volume_m3(level) for tank, level in zip(self.tanks, levels_m, strict=True))

    def setting_unit(self, link: int) -> Unit:
        """The unit of a link's setting: a pressure, a flow or none."""
        kind = self.link_types[link]
        if kind in (LinkType.PRV, LinkType.PSV, LinkType.PBV):
            return self.units.pressure
        return self.units.flow if kind == LinkType.FCV else UNITLESS


def parse_network(text: str, name: str) -> Network:
    """Read a network file's text through EPANET. An InputError calls the file `name`."""
    text, long_ids = fit_to_epanet(text)
    text = repaired(text)
    try:
        project = Project(text, name)
    except InputError as error:
        raise InputError(with_ids(str(error), long_ids)) from None
    refuse_non_numbers(project, text, name)

    def ids(function: str, count: Count) -> dict[str, int]:
        return {with_ids(project.call(function, i), long_ids): i for i in project.indices(count)}

    units = Units.from_codes(
        project.call("getflowunits"),
        round(project.call("getoption", Option.PRESS_UNITS)),
        project.call("getoption", Option.SP_GRAVITY),
    )
    nodes, links = ids("getnodeid", Count.NODES), ids("getlinkid", Count.LINKS)
    node_types = {i: NodeType(project.call("getnodetype", i)) for i in nodes.values()}
    link_types = {i: LinkType(project.call("getlinktype", i)) for i in links.values()}
    speeds = read_pump_speeds(project, text)
    return Network(
        name=name,
        text=text,
        units=units,
        clock=_read_clock(project),
        nodes=nodes,
        links=links,
        node_types=node_types,
        link_types=link_types,
        link_ends={i: project.call("getlinknodes", i) for i in links.values()},
        demands=tuple(_read_demands(project)),
        tanks=tuple(
            _read_tank(project, n, i, units.length.si)
            for n, i in nodes.items()
            if node_types[i] == NodeType.TANK
        ),
        pumps=tuple(_read_pump(project, n, i, speeds[i]) for n, i in links.items() if i in speeds),
        demand_charge_per_kw=project.call("getoption", Option.DEMANDCHARGE),
        quality_type=QualityType(project.call("getqualtype")[0]),
    )


def _read_demands(project: Project) -> Iterator[DemandCategory]:
    default = round(project.call("getoption", Option.DEMANDPATTERN))
    mean_factor = cache(lambda pattern: fmean(project.pattern(pattern)))
    for node in project.indices(Count.NODES):
        for number in range(1, project.call("getnumdemands", node) + 1):
            if base := project.call("getbasedemand", node, number):
                pattern = project.call("getdemandpattern", node, number) or default
                yield DemandCategory(node, number, base, pattern, base * mean_factor(pattern))


def _sums(values: Iterable[tuple[int, float]]) -> dict[int, float]:
    totals = defaultdict[int, float](float)
    for node, value in values:
        totals[node] += value
    return dict(totals)


def _read_clock(project: Project) -> Clock:
    def seconds(what: Time) -> int:
        return int(project.call("gettimeparam", what))

    return Clock(
        start_clock_s=seconds(Time.STARTTIME),
        pattern_start_s=seconds(Time.PATTERNSTART),
        pattern_step_s=seconds(Time.PATTERNSTEP),
        report_step_s=seconds(Time.REPORTSTEP),
        hydraulic_step_s=seconds(Time.HYDSTEP),
        quality_step_s=max(1, seconds(Time.QUALSTEP)),
    )


def _read_tank(project: Project, name: str, index: int, length_m: float) -> Tank:
    def metres(what: Node) -> float:
        # EPANET keeps heads in feet, which leaves dust in the last digits.
        return round(project.node(index, what) * length_m, 9)

    if curve := round(project.node(index, Node.VOLCURVE)):
        levels, volumes = project.call("getcurve", curve)
        levels_m = tuple(level * length_m for level in levels)
        volumes_m3 = tuple(volume * length_m**3 for volume in volumes)
    else:
        top_m = metres(Node.MAXLEVEL) + 1
        levels_m = (0.0, top_m)
        volumes_m3 = (0.0, math.pi / 4 * metres(Node.TANKDIAM) ** 2 * top_m)
    return Tank(
        id=name,
        index=index,
        elevation_m=metres(Node.ELEVATION),
        initial_m=metres(Node.TANKLEVEL),
        min_m=metres(Node.MINLEVEL),
        max_m=metres(Node.MAXLEVEL),
        curve_levels_m=levels_m,
        curve_volumes_m3=volumes_m3,
    )


def _read_pump(project: Project, name: str, index: int, speeds: tuple[float, ...]) -> Pump:
    def curve(what: Link) -> object:
        number = round(project.link(index, what))
        return tuple(map(tuple, project.call("getcurve", number))) if number else None

    # As in EPANET, a pump's own price and its own pattern each override the global one.
    price = project.link(index, Link.PUMP_ECOST) or project.call("getoption", Option.GLOBALPRICE)
    pattern = project.link(index, Link.PUMP_EPAT) or project.call("getoption", Option.GLOBALPATTERN)
    return Pump(
        id=name,
        index=index,
        speeds=speeds,
        price_per_kwh=tuple(price * factor for factor in project.pattern(round(pattern))),
        design=(
            curve(Link.PUMP_HCURVE),
            curve(Link.PUMP_ECURVE),
            project.link(index, Link.PUMP_POWER),
        ),
    )
