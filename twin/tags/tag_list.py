"""The list of a system's tags, with their types, units and ranges."""

from twin.actuators import Actuator
from twin.epanet.codes import LinkType
from twin.system import System
from twin.tags.tag import MAX_SETTING, Tag

_MAX_HEAD_M = 1000.0
_MAX_FLOW_M3_S = 100.0
_MAX_POWER_KW = 100_000.0
_MAX_CHLORINE_MG_L = 20.0
_MAX_SPEED = 10.0


def metered_links(system: System) -> dict[str, int]:
    """The links with a `Link.<id>.Flow` tag: at a source, with a limit, or commanded."""
    network = system.network
    sources = set(network.sources.values())
    named = {*system.settings.limits.flow, *system.settings.valves}
    return {
        name: link
        for name, link in network.links.items()
        if name in named
        or (sources & set(network.link_ends[link]) and network.link_types[link] != LinkType.PUMP)
    }


def build_tags(system: System) -> dict[str, Tag]:
    """A system's tags by name: the plant's status, sensors, actuators, and optional ones."""
    tags = [
        Tag("Plant", "", "Time", "Double", "s", low=0),
        Tag("Plant", "", "Remote", "Boolean"),
        Tag("Plant", "", "Finished", "Boolean"),
        Tag("Plant", "", "Heartbeat", "UInt32", writable=True),
        *_instruments(system),
    ]
    for actuator in system.actuators:
        tags += _actuator_tags(system, actuator)
    # Last, so that the others keep their places in tag maps and results.
    tags += [Tag("Pump", pump.id, "Auto", "Boolean") for pump in system.network.pumps]
    tags.append(Tag("Plant", "", "PartialControl", "Boolean"))
    return {tag.name: tag for tag in tags}


def _instruments(system: System) -> list[Tag]:
    network, settings = system.network, system.settings
    length, pressure, flow = network.units.length, network.units.pressure, network.units.flow
    max_pressure, max_flow = _MAX_HEAD_M / pressure.si, _MAX_FLOW_M3_S / flow.si
    tags = [
        Tag("Tank", tank.id, "Level", "Float", length.label, 0.0, tank.max_m / length.si)
        for tank in network.tanks
    ]
    for node in settings.limits.pressure:
        tags.append(
            Tag("Node", node, "Pressure", "Float", pressure.label, -max_pressure, max_pressure)
        )
    for node in settings.chlorine.monitored:
        tags.append(Tag("Node", node, "Chlorine", "Float", "mg/L", 0.0, _MAX_CHLORINE_MG_L))
    for link in metered_links(system):
        tags.append(Tag("Link", link, "Flow", "Float", flow.label, -max_flow, max_flow))
    for pump in network.pumps:
        tags += [
            Tag("Pump", pump.id, "Running", "Boolean"),
            Tag("Pump", pump.id, "Fault", "Boolean"),
            Tag("Pump", pump.id, "Speed", "Float", "", 0.0, _MAX_SPEED),
            Tag("Pump", pump.id, "Flow", "Float", flow.label, 0.0, max_flow),
            Tag("Pump", pump.id, "Power", "Float", "kW", 0.0, _MAX_POWER_KW),
        ]
    return tags


def _actuator_tags(system: System, actuator: Actuator) -> list[Tag]:
    name, low, high = actuator.id, actuator.low, actuator.high
    if actuator.kind == "pump":
        return [
            Tag("Pump", name, "RunCmd", "Boolean", writable=True),
            Tag("Pump", name, "SpeedCmd", "Float", "", low, high, writable=True),
        ]
    if actuator.kind == "dose":
        return [
            Tag("Booster", name, "Dose", "Float", "mg/L", 0.0, max(high, _MAX_CHLORINE_MG_L)),
            Tag("Booster", name, "DoseCmd", "Float", "mg/L", low, high, writable=True),
        ]
    is_open = Tag("Valve", name, "Open", "Boolean")
    if actuator.switched:
        return [is_open, Tag("Valve", name, "OpenCmd", "Boolean", writable=True)]
    unit = system.network.setting_unit(actuator.index).label
    return [
        is_open,
        Tag("Valve", name, "Setting", "Float", unit, 0.0, MAX_SETTING),
        Tag("Valve", name, "SettingCmd", "Float", unit, low, high, writable=True),
    ]
