"""Checks of a scenario against its network: every id exists, and can do what is asked of it."""

from collections.abc import Collection, Iterator

from plant import settings as events
from plant.telemetry import UNTROUBLED
from scenarios.loading.diagnostics import InputFault
from scenarios.loading.keys import KeyPath
from scenarios.scoring.figures import EXPECTABLE
from scenarios.settings import ScenarioSettings
from twin.clock import format_clock
from twin.epanet.codes import LinkType
from twin.errors import suggest
from twin.network.model import Network
from twin.system import System
from twin.tags.tag_list import build_tags
from twin.tariff import period_edges_s, price_in_periods

Faults = Iterator[InputFault]


def find_faults(settings: ScenarioSettings, network: Network) -> list[InputFault]:
    """The faults of settings on a network: in ids, limits, tariff, expectations and events."""
    faults = [
        *_unknown_ids(settings, network),
        *_valves(settings, network),
        *_levels(settings, network),
    ]
    # Tags can only be listed for a system whose ids all exist.
    tags = None if faults else build_tags(System(network, settings.system_part()))
    faults += _tariff(settings)
    for name in settings.expect:
        faults += _unknown(("expect", name), name, "figure", EXPECTABLE)
    sensors = tags and [n for n, tag in tags.items() if not tag.writable and tag.group != "Plant"]
    for number, event in enumerate(settings.events):
        faults += _event(("events", number), event, settings, network)
        if isinstance(event, events.SensorFault) and sensors is not None:
            key = ("events", number, "tag")
            faults += _unknown(key, event.tag, "measured tag", sensors, may_follow=True)
        if isinstance(event, events.LinkTrouble) and tags:
            carried = [name for name in tags if name not in UNTROUBLED]
            for name in event.tags or ():
                key = ("events", number, "tags")
                faults += _unknown(key, name, "reading or command", carried, may_follow=True)
    return faults


def _unknown(
    key: KeyPath, name: str, kind: str, known: Collection[str], may_follow: bool = False
) -> Faults:
    if name not in known:
        yield InputFault(key, f"there is no {kind} '{name}'. {suggest(name, known)}", may_follow)


def _unknown_ids(settings: ScenarioSettings, network: Network) -> Faults:
    pumps = [pump.id for pump in network.pumps]
    tables: list[tuple[KeyPath, Collection[str], str, Collection[str]]] = [
        (("pumps",), settings.pumps, "pump", pumps),
        (
            ("valves",),
            settings.valves,
            "valve or pipe",
            [n for n in network.links if n not in pumps],
        ),
        (("boosters",), settings.boosters, "node", network.nodes),
        (("costs", "water"), settings.costs.water, "source", network.sources),
        (("limits", "level"), settings.limits.level, "tank", [tank.id for tank in network.tanks]),
        (("limits", "pressure"), settings.limits.pressure, "junction", network.junctions),
        (("limits", "flow"), settings.limits.flow, "link", network.links),
    ]
    for table, names, kind, known in tables:
        for name in names:
            yield from _unknown((*table, name), name, kind, known)
    for name in settings.chlorine.monitored:
        yield from _unknown(("chlorine", "monitored"), name, "node", network.nodes)
    if not isinstance(protect := settings.chlorine.protect, str):
        for name in protect:
            yield from _unknown(("chlorine", "protect"), name, "node", network.nodes)


def _valves(settings: ScenarioSettings, network: Network) -> Faults:
    for name, valve in settings.valves.items():
        kind = network.link_types.get(network.links.get(name, 0))
        if kind == LinkType.CVPIPE:
            yield InputFault(
                ("valves", name),
                "EPANET cannot command a pipe with a check valve. Name another link.",
            )
        elif valve.setting and kind in (LinkType.PIPE, LinkType.GPV):
            yield InputFault(
                ("valves", name, "setting"),
                'this link has no setting. Write states = ["open", "closed"].',
            )


def _levels(settings: ScenarioSettings, network: Network) -> Faults:
    length = network.units.length
    for tank in network.tanks:
        if bounds := settings.limits.level.get(tank.id):
            least, most = tank.min_m / length.si, tank.max_m / length.si
            if bounds[0] > most or bounds[1] < least:
                yield InputFault(
                    ("limits", "level", tank.id),
                    f"the tank holds {least:g} to {most:g} {length.label}. "
                    "Give levels above its floor, within that.",
                )


def _tariff(settings: ScenarioSettings) -> Faults:
    periods = settings.tariff.periods
    for number, period in enumerate(periods):
        # The first period that holds a time wins, so one inside an earlier one never applies.
        own_s = [s for s in period_edges_s(periods) if price_in_periods((period,), s) is not None]
        if all(price_in_periods(periods[:number], s) is not None for s in own_s):
            message = "earlier periods cover all of it, so it never applies. Put it first."
            yield InputFault(("tariff", "periods", number), message)
    if periods and settings.tariff.price is None:
        gaps_s = [s for s in period_edges_s(periods) if price_in_periods(periods, s) is None]
        if gaps_s:
            yield InputFault(
                ("tariff", "periods"),
                f"no price holds from {format_clock(gaps_s[0])}. Add tariff.price.",
                may_follow=True,
            )


def _event(
    key: KeyPath, event: events.Event, settings: ScenarioSettings, network: Network
) -> Faults:
    match event:
        case events.DemandChange(nodes=nodes):
            # A factor or a shift on no demand would change nothing.
            scales = event.extra is None
            kind, known = (
                ("junction with a demand", network.consumers)
                if scales
                else ("junction", network.junctions)
            )
            for node in nodes or ():
                yield from _unknown((*key, "nodes"), node, kind, known)
        case events.Leak(node=node):
            yield from _unknown((*key, "node"), node, "junction", network.junctions)
        case events.PumpTrip(pump=pump) | events.Hand(pump=pump):
            yield from _unknown((*key, "pump"), pump, "pump", [each.id for each in network.pumps])
        case events.ValveStuck(valve=valve):
            # A pipe that controls or a client open and close stands for a valve too.
            kinds = (LinkType.PUMP, LinkType.CVPIPE)
            valves = [
                n for n, link in network.links.items() if network.link_types[link] not in kinds
            ]
            yield from _unknown((*key, "valve"), valve, "valve", valves)
        case events.PipeClosure(link=link):
            yield from _unknown((*key, "link"), link, "link", network.links)
        case events.BoosterFailure(booster=booster):
            yield from _unknown(
                (*key, "booster"), booster, "booster", settings.boosters, may_follow=True
            )
        case events.SourceQuality(node=node):
            yield from _unknown((*key, "node"), node, "source", network.sources)
    chlorine = settings.chlorine
    has_chlorine = settings.boosters or chlorine.monitored or chlorine.protect != "monitored"
    if isinstance(event, events.SourceQuality | events.DecayChange) and not has_chlorine:
        yield InputFault(
            key,
            "this event changes chlorine, which nothing measures. Add chlorine.monitored.",
            may_follow=True,
        )


def compare_networks(model: Network, real: Network, settings: ScenarioSettings) -> list[InputFault]:
    """The faults of a `plant.network` that does not match the model's.

    The plant's network must carry the same instruments as the model.
    """

    def instruments(network: Network) -> dict[str, object]:
        return {
            "units": network.units,
            "tanks": [tank.id for tank in network.tanks],
            "pumps": [pump.id for pump in network.pumps],
            "sources": list(network.sources),
            "start clock time": network.clock.start_clock_s,
        }

    ours, theirs = instruments(model), instruments(real)
    messages = [
        f"its {what} must be the model's, in the same order. Make the two files agree."
        for what in ours
        if ours[what] != theirs[what]
    ]
    if not messages:
        tags = [set(build_tags(System(n, settings.system_part()))) for n in (model, real)]
        messages = [
            f"it lacks the element of the model's tag {n}. Add it."
            for n in sorted(tags[0] - tags[1])
        ]
    return [InputFault(("plant", "network"), message) for message in messages]
