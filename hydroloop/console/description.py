"""All that the page needs to know once: the map, the tags, the controls and the event forms."""

from collections.abc import Mapping, Sequence
from typing import Any

from hydroloop.report.charts.chart import PALETTE, plain
from hydroloop.report.network_map.drawing import draw_network, tag_key
from plant.telemetry import UNTROUBLED
from scenarios.scenario import CheckedScenario
from twin.epanet.codes import LinkType
from twin.system import System
from twin.tags.names import command_tags, feedback_tag, limit_tag
from twin.tags.tag import Tag
from twin.tags.tag_list import build_tags

Json = dict[str, Any]

_TRENDS = (
    ("Tank levels", "Tank", "Level"),
    ("Pump power", "Pump", "Power"),
    ("Pressures", "Node", "Pressure"),
    ("Chlorine", "Node", "Chlorine"),
    ("Doses", "Booster", "Dose"),
    ("Flows", "Link", "Flow"),
)


def describe(scenario: CheckedScenario) -> Json:
    """What the page gets from `/api/description`, as far as the scenario decides it."""
    system = scenario.system
    tags, limits = build_tags(system), tag_limits(system)
    return {
        "title": scenario.settings.title or scenario.name,
        "drawing": draw_network(system),
        "tags": {
            name: {
                "unit": tag.unit,
                "high": tag.high,
                "key": tag_key(tag),
                "limits": limits.get(name),
            }
            for name, tag in tags.items()
        },
        "trends": _trends(tags),
        "palette": PALETTE,
        "actuators": _actuators(system, tags),
        "events": _event_forms(system, tags),
    }


def tag_limits(system: System) -> dict[str, tuple[float, float]]:
    """The limits that a tag shows, in its units."""
    return {
        tag: (limit.low / limit.unit.si, limit.high / limit.unit.si)
        for limit in system.limits
        if (tag := limit_tag(limit))
    }


def trended_tags(system: System) -> list[str]:
    """The names of the tags that the page's trends draw, in their order."""
    return [series["tag"] for trend in _trends(build_tags(system)) for series in trend["series"]]


def _trends(tags: Mapping[str, Tag]) -> list[Json]:
    trends = []
    for title, group, signal in _TRENDS:
        if chosen := [tag for tag in tags.values() if (tag.group, tag.signal) == (group, signal)]:
            series = [{"tag": t.name, "id": t.element, "name": plain(t.element)} for t in chosen]
            axis, held = f"{signal} ({chosen[0].unit})", signal in ("Power", "Dose")
            trends.append({"title": title, "axis": axis, "held": held, "series": series})
    return trends


def _actuators(system: System, tags: Mapping[str, Tag]) -> list[Json]:
    rows = []
    for actuator in system.actuators:
        switch, setpoint = command_tags(actuator)
        rows.append(
            {
                "kind": actuator.kind,
                "id": actuator.id,
                "switch": switch,
                "setpoint": setpoint if actuator.adjustable else None,
                "feedback": feedback_tag(actuator),
                "range": (actuator.low, actuator.high),
                "unit": tags[setpoint].unit if setpoint else "",
            }
        )
    return rows


def _event_forms(system: System, tags: Mapping[str, Tag]) -> list[Json]:
    """The events that can befall this network, each with the keys of its scenario table."""
    network, flow = system.network, system.network.units.flow.label
    pipes = [n for n, i in network.links.items() if network.link_types[i] != LinkType.PUMP]
    sensors = [n for n, t in tags.items() if t.signal in ("Level", "Pressure", "Chlorine", "Flow")]
    sources = list(network.reservoirs) if system.has_chlorine else []
    nodes = _choice("nodes", "Node (all, if empty)", list(network.junctions))
    nodes |= {"optional": True, "list": True}
    pump = _choice("pump", "Pump", [pump.id for pump in network.pumps])
    valves = [n for n, i in network.links.items() if network.link_types[i] > LinkType.PUMP]
    valves = list(dict.fromkeys([*system.settings.valves, *valves]))
    carried = _choice("tags", "Tag (all, if empty)", [n for n in tags if n not in UNTROUBLED])
    carried |= {"optional": True, "list": True}
    forms = [
        ("pump-trip", "Pump trip", [pump]),
        ("hand", "Pump in Hand or Off", [pump, _choice("state", "State", ["off", "on"])]),
        ("valve-stuck", "Stuck valve", [_choice("valve", "Valve", valves)]),
        ("pipe-closure", "Pipe closure", [_choice("link", "Link", pipes)]),
        (
            "leak",
            "Leak",
            [_choice("node", "Node", list(network.junctions)), _number("flow", f"Flow ({flow})")],
        ),
        ("demand", "Demand, scaled", [_number("factor", "Factor"), nodes]),
        ("demand", "Demand, extra", [_number("extra", f"Extra flow ({flow})"), nodes]),
        (
            "booster-failure",
            "Booster failure",
            [_choice("booster", "Booster", [b.id for b in system.boosters])],
        ),
        (
            "source-quality",
            "Source quality",
            [_choice("node", "Source", sources), _number("chlorine", "Chlorine (mg/L)")],
        ),
        *([("decay", "Chlorine decay", [_number("factor", "Factor")])] * system.has_chlorine),
        (
            "sensor",
            "Sensor fault",
            [
                _choice("tag", "Sensor", sensors),
                _choice("mode", "Mode", ["stuck", "bias", "drift", "dropout", "replay"]),
                _number("value", "Bias, or drift a day") | {"optional": True},
                _choice("local", "The own controls believe it", ["no", "yes"]),
            ],
        ),
        ("comms-loss", "Loss of communication", []),
        (
            "link-delay",
            "Slow link",
            [_number("delay", "Delay (min)") | {"unit": "min"}, carried],
        ),
        ("link-loss", "Lossy link", [_number("probability", "Probability, 0 to 1"), carried]),
    ]
    return [
        {"type": kind, "label": label, "fields": fields}
        for kind, label, fields in forms
        if all(field.get("options", True) for field in fields)
    ]


def _choice(key: str, label: str, options: Sequence[str]) -> Json:
    return {"key": key, "label": label, "options": options}


def _number(key: str, label: str) -> Json:
    return {"key": key, "label": label}
