"""Where a network could have its chlorine dosed and measured."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from scenarios.authoring.coverage import Coverage, usual_flows
from twin.arrays import Bools, Floats
from twin.clock import DAY_S, HOUR_S
from twin.epanet.codes import Node, NodeType, QualityType, SourceType
from twin.epanet.quality import ChlorineModel
from twin.network.graph import pressure_zones
from twin.network.inp_text import section_rows
from twin.network.model import Network
from twin.network.travel_times import TravelTimes
from twin.settings import BoosterSettings, ChlorineSettings, SystemSettings
from twin.system import System
from twin.transport.flows import Flows

_MOST_AT_SOURCES, _MOST_ADDED = 4, 8
_LEAST_SHARE_OF_SUPPLY = 0.05
_FEEDBACK_WITHIN_S = 6 * HOUR_S
# Long enough for the water of the start to have gone stale.
_JUDGED_S = 5 * DAY_S
# A tank or source has a site and power already. So it gets a booster even if that is only needed
# when chlorine decays this much faster, as in summer.
_WARM_DECAY = 1.5
# Of the consumers: a pressure zone with so many gets an analyser of its own.
_LEAST_ZONE = 0.05
# Of the consumers' time under the band, which a booster must take away.
_LEAST_HELP = 0.05
_LEAST_GAIN = 0.02
USUAL_TOP_DOSE_MG_L = 2.0
_USUAL_BAND_MG_L = 0.2, 1.5
USUAL_CHLORINE = ChlorineSettings(band=_USUAL_BAND_MG_L, target=0.5, initial=0.5, bulk_decay=0.5)
"""For a file with no chlorine of its own."""


@dataclass(frozen=True)
class DosingSites:
    """The nodes suggested for boosters and for analysers."""

    boosters: dict[str, str]
    """Each node's type of booster."""
    analysers: list[str]
    reasons: dict[str, str]
    """For each booster that is not at a main source, what it is for."""


def models_chlorine(network: Network) -> bool:
    """Whether the file simulates a chemical that may be chlorine, and has any of it."""
    rows = [row for row in section_rows(network.text, "OPTIONS") if row[0].upper()[:4] == "QUAL"]
    name = "".join(rows[-1][1:2]).lower() if rows else ""
    is_chlorine = any(part in name for part in ("chem", "cl", "lor", "хлор"))
    has_some = any(network.open().nodes(Node.INITQUAL)) or bool(_dosed_in_file(network))
    return network.quality_type == QualityType.CHEM and is_chlorine and has_some


def suggest_sites(system: System) -> DosingSites:
    """Choose nodes for boosters and analysers.

    Dose where the file does, or else at the main sources, and then wherever that leaves the most
    consumers short. Measure near each source, and in the oldest water of each booster and zone.
    """
    travel = TravelTimes(system)
    boosters, near = _at_sources(system.network, travel)
    if not boosters:
        return DosingSites({}, [], {})
    flows, at_sources = usual_flows(system, _JUDGED_S), len(boosters)
    coverage = Coverage(_dosed_at(system, boosters), flows)
    left_mg_l = coverage.most_mg_l[flows.edges_s[1:] > _JUDGED_S - DAY_S].mean(axis=0)
    network, reasons = system.network, dict[str, str]()
    works = [*(tank.id for tank in network.tanks), *network.sources]
    for sites, decay in ((works, _WARM_DECAY), (list(network.nodes), 1.0)):
        for site, helped in islice(
            _helpful(system, boosters, flows, sites, decay), _MOST_ADDED - len(reasons)
        ):
            boosters |= {site: _type_at(network, site)}
            reasons[site] = (
                f"{helped} consumer{'s' * (helped > 1)} may fall under {coverage.low_mg_l:.2g} mg/L"
            )
    if reasons:
        coverage = Coverage(_dosed_at(system, boosters), flows)
    gains = coverage.mean_gains()
    # An analyser that no dose gets to could correct nothing, and `check` must agree that one does.
    fed = set().union(*(travel.reachable(network.nodes[site]) for site in boosters))
    is_reached = gains.max(axis=1) > _LEAST_GAIN
    is_reached &= np.array([network.nodes[name] in fed for name in coverage.nodes])
    areas = [
        np.flatnonzero(a & is_reached) for a in _areas(network, coverage.nodes, gains, at_sources)
    ]
    oldest = [coverage.nodes[area[left_mg_l[area].argmin()]] for area in areas if area.size]
    return DosingSites(boosters, list(dict.fromkeys(near + oldest)), reasons)


def _helpful(
    system: System, boosters: dict[str, str], flows: Flows, sites: list[str], decay: float
) -> Iterator[tuple[str, int]]:
    """One site after another at which a booster helps most, with how many consumers it helps."""
    network, coverage = system.network, Coverage(_dosed_at(system, boosters), flows, decay)
    while coverage.is_short.any() and (free := [name for name in sites if name not in boosters]):
        site = free[coverage.promise()[[network.nodes[name] - 1 for name in free]].argmax()]
        boosters = boosters | {site: _type_at(network, site)}
        before = coverage.is_short.sum(axis=0)
        coverage = Coverage(_dosed_at(system, boosters), flows, decay)
        if (after := coverage.is_short.sum(axis=0)).sum() > (1 - _LEAST_HELP) * before.sum():
            return
        yield site, int((after < before).sum())


def _type_at(network: Network, site: str) -> str:
    return "setpoint" if site in network.sources else "flow-paced"


def _areas(network: Network, nodes: list[str], gains: Floats, at_sources: int) -> list[Bools]:
    """Groups of consumers: each source's, each further booster's, and each large pressure zone."""
    zone_of = pressure_zones(network, ())
    mainly = gains[:, :at_sources].argmax(axis=1)
    zones = np.array([zone_of[network.nodes[name]] for name in nodes])
    in_zones = [zones == zone for zone in np.unique(zones)]
    return [
        *(mainly == source for source in range(at_sources)),
        *(gains >= gains.max(axis=0) / 2).T[at_sources:],
        *(in_zone for in_zone in in_zones if in_zone.mean() >= _LEAST_ZONE),
    ]


def _at_sources(network: Network, travel: TravelTimes) -> tuple[dict[str, str], list[str]]:
    """The boosters at the main sources, and a consumer near each."""
    in_file = _dosed_in_file(network) if models_chlorine(network) else {}
    types = in_file or dict.fromkeys(network.sources, "setpoint")
    flows = {name: travel.outflow_m3_s(network.nodes[name]) for name in types}
    least = _LEAST_SHARE_OF_SUPPLY * sum(flows.values())
    main = sorted((n for n in flows if flows[n] > least), key=lambda n: -flows[n])
    boosters, near = {}, []
    for booster in main[:_MOST_AT_SOURCES]:
        times_s = travel.travel_times_s(network.nodes[booster])
        if served_s := {n: times_s[i] for n, i in network.consumers.items() if i in times_s}:
            boosters[booster] = types[booster]
            near.append(_near(network, served_s))
    return boosters, near


def _dosed_at(system: System, boosters: dict[str, str]) -> System:
    """The system with these boosters, and a band around the file's chlorine or a usual one."""
    chlorine, top_mg_l = USUAL_CHLORINE, USUAL_TOP_DOSE_MG_L
    if models_chlorine(system.network):
        level = _level_mg_l(system)
        band = level * _USUAL_BAND_MG_L[0], level * _USUAL_BAND_MG_L[1]
        chlorine, top_mg_l = ChlorineSettings(band=band, target=level / 2), level * top_mg_l
    keys = {
        "boosters": {
            node: BoosterSettings.model_validate({"type": kind, "dose": (0, top_mg_l)})
            for node, kind in boosters.items()
        },
        "chlorine": chlorine.model_copy(update={"protect": "consumers"}),
    }
    return replace(system, settings=system.settings.model_copy(update=keys))


def _level_mg_l(system: System) -> float:
    """The most chlorine that the file starts with or doses."""
    model = ChlorineModel(system.network.open(), system)
    sources = model.undosed_sources().values()
    dosed = [max(strengths) for kind, strengths in sources if kind != SourceType.MASS]
    return max([float(model.initial_mg_l.max()), *dosed]) or 1.0


def _dosed_in_file(network: Network) -> dict[str, str]:
    """For each node at which the file's source adds chlorine, the type of booster that it is."""
    sources = ChlorineModel(network.open(), System(network, SystemSettings())).in_file
    types = {}
    for name, node in network.nodes.items():
        if source := sources.get(node):
            at_tank = network.node_types[node] == NodeType.TANK
            sets = (SourceType.SETPOINT,) if at_tank else (SourceType.SETPOINT, SourceType.CONCEN)
            types[name] = "setpoint" if source.type in sets else "flow-paced"
    return types


def _demand_m3_s(network: Network, consumer: str) -> float:
    return network.base_demand_m3_s[network.nodes[consumer]]


def _near(network: Network, served_s: dict[str, float]) -> str:
    """The largest consumer that shows a change of dose soon enough to correct it."""
    within_s = max(_FEEDBACK_WITHIN_S, min(served_s.values()))
    soon = [name for name, time_s in served_s.items() if time_s <= within_s]
    return max(soon, key=lambda name: _demand_m3_s(network, name))
