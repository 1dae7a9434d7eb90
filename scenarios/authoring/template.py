"""The commented scenario that `hydroloop init` writes, with limits from the baseline."""

import json
import math
import re
from collections.abc import Iterator

import numpy as np

from plant.record import Record
from scenarios.authoring.dosing_sites import (
    USUAL_CHLORINE,
    USUAL_TOP_DOSE_MG_L,
    DosingSites,
    models_chlorine,
    suggest_sites,
)
from scenarios.authoring.gauge_sites import GaugeSite, suggest_gauges
from scenarios.run.closed_loop import run_baseline
from scenarios.scenario import CheckedScenario, build_scenario
from scenarios.scoring.switching import most_starts_a_day
from twin import defaults
from twin.arrays import Floats
from twin.clock import HOUR_S, format_duration
from twin.epanet.level_controls import links_sharing_triggers
from twin.epanet.own_controls import OwnControls
from twin.limits import TOLERANCE
from twin.system import System
from twin.tags.names import pump_tag, tag_name

_USUAL_STARTS = 4
_FAST_TANK_SHARE = 0.2
_BAND_MARGIN = 0.25
Lines = Iterator[str]


def template_text(scenario: CheckedScenario, network_path: str) -> str:
    """The TOML text of a first scenario for a network. It simulates the baseline.

    `scenario` is a bare network's; `network_path` is how the new file will name it.
    """
    sites, gauges = suggest_sites(scenario.system), suggest_gauges(scenario.plant)
    has_chlorine = bool(sites.boosters) and models_chlorine(scenario.system.network)
    if has_chlorine:
        boosters = {n: {"type": kind, "dose": [0, 1]} for n, kind in sites.boosters.items()}
        keys = {"boosters": boosters, "chlorine.monitored": sites.analysers}
        scenario = build_scenario(scenario.source.with_keys(keys))
    record = run_baseline(scenario)
    tables = (
        _head(scenario, network_path),
        _tariff(scenario),
        _pumps(scenario.system, record),
        _valves(scenario.system),
        _limits(scenario.system, record, gauges),
        _chlorine(scenario.system, record, sites) if has_chlorine else _no_chlorine(sites),
        _control(scenario.system, record),
        _tests(scenario.system),
    )
    return "\n\n".join(filter(None, map("\n".join, tables))) + "\n"


def _head(scenario: CheckedScenario, network_path: str) -> Lines:
    units = scenario.system.network.units
    yield (
        f"# Levels are in {units.length.label}, pressures in {units.pressure.label} and flows in "
        f"{units.flow.label}, as in the network file."
    )
    yield f"network = {_quoted(network_path)}"
    if scenario.settings.encoding:
        yield f"encoding = {_quoted(scenario.settings.encoding)}"
    yield f'duration = "{format_duration(scenario.settings.duration_s)}"'


def _tariff(scenario: CheckedScenario) -> Lines:
    network = scenario.system.network
    prices = {price for pump in network.pumps for price in pump.price_per_kwh}
    if not network.pumps:
        return
    if not any(prices):
        yield "# The file has no energy price, so every kWh costs 1. Give yours, for example:"
    elif len(prices) == 1:
        yield f"# The file prices every kWh at {max(prices):g}. For a tariff by time of day:"
    else:
        yield f"# The file's prices hold, from {min(prices):g} to {max(prices):g}. To replace them:"
    yield "# [tariff]"
    yield "# price = 0.20"
    yield '# periods = [{ from = "23:00", to = "07:00", price = 0.10 }]'


def _pumps(system: System, record: Record) -> Lines:
    if not system.network.pumps:
        return
    yield "# The controller schedules these in place of the file's controls, unless you add"
    yield "# scheduled = false. For a variable-speed drive, add speed = [0.8, 1.0]."
    yield "[pumps]"
    for column, pump in enumerate(system.network.pumps):
        keys = f"max_starts = {max(most_starts_a_day(record, column), _USUAL_STARTS)}"
        speeds = record.tags[pump_tag(pump.id, "Speed")]
        if (speeds := speeds[speeds > 0]).size and not np.allclose(speeds, pump.speed):
            keys += f", speed = [{speeds.min():.6g}, {speeds.max():.6g}]"
        yield f"{_key(pump.id)} = {{ {keys} }}"


def _valves(system: System) -> Lines:
    network, shared = system.network, links_sharing_triggers(system)
    driven = OwnControls(network.open(), network).links - {pump.index for pump in network.pumps}
    if driven:
        yield "# These stay on the file's own controls. To let the controller switch them:"
        yield "# [valves]"
    for name, link in network.links.items():
        if link in driven:
            pumps = " and ".join(map(_key, shared.get(name, ())))
            why = f"  # recommended: it shares a trigger with pump {pumps}" * bool(pumps)
            yield f'# {_key(name)} = {{ states = ["open", "closed"] }}{why}'


def _limits(system: System, record: Record, gauges: list[GaugeSite]) -> Lines:
    units, limits = system.network.units, system.settings.limits
    yield "# From what the file's own controls keep. Put your operating limits in their place."
    yield "# No limit allows an empty tank or a negative pressure."
    yield "[limits]"
    floor = 0.0
    for column in system.columns("min_pressure"):
        kept = record.values[:, column].min() / units.pressure.si
        floor = max(0.0, min(limits.min_pressure or 0.0, _down(kept, 1)))
        yield f"min_pressure = {floor:g}  # own controls: {kept:.1f}"
    if system.network.tanks:
        yield "final_level = [0, inf]  # a plan leaves no tank lower than it was"
    for column, tank in enumerate(system.network.tanks):
        levels = record.values[:, column] / units.length.si
        low, high = limits.level[tank.id]
        bottom, top = tank.min_m / units.length.si, tank.max_m / units.length.si
        # An empty tank is nothing to aim for, even where the file's controls get there.
        is_emptied = levels.min() < bottom + defaults.TOP_MARGIN * (top - bottom)
        low = max(_down(low if is_emptied else min(low, levels.min()), 2), bottom)
        high = min(_up(max(high, levels.max()), 2), top)
        yield (
            f"level.{_key(tank.id)} = [{low:.9g}, {high:.9g}]"
            f"  # own controls: {levels.min():.2f} to {levels.max():.2f}"
            + (", which is empty" if levels.min() <= bottom + 0.005 else "")
        )
    if gauges:
        yield from _gauges(system, gauges, floor)


def _gauges(system: System, gauges: list[GaugeSite], min_pressure: float) -> Lines:
    unit = system.network.units.pressure
    yield "# A gauge at the weakest consumer of each pressure zone. Keep those that you have."
    for gauge in gauges:
        key, kept = f"pressure.{_key(gauge.junction)}", gauge.lowest_m / unit.si
        if gauge.is_cut_off:
            yield f"# No gauge at {_key(gauge.junction)}: the own controls keep its zone cut off."
        elif gauge.lowest_m < min_pressure * unit.si - TOLERANCE["pressure"]:
            yield f"{key} = [-inf, inf]  # own controls: {kept:.1f}, so it only measures"
        else:
            yield f"{key} = [{min_pressure:g}, inf]  # own controls: {kept:.1f}"


def _chlorine(system: System, record: Record, sites: DosingSites) -> Lines:
    yield "# Suggested: dose where the file does and where water ages, and measure near and far."
    yield "[boosters]"
    measured: Floats = record.values[:, system.chlorine_columns]
    for name in sites.boosters:
        usual = max(record.tags[tag_name("Booster", name, "Dose")].max(), measured.max())
        top = _up(2 * usual, 1) or USUAL_TOP_DOSE_MG_L
        yield _booster(sites, name, top)
    assert record.consumers
    least, most = record.consumers.lowest_mg_l.min(), record.consumers.highest_mg_l.max()
    low = _down(least * (1 - _BAND_MARGIN), 2)
    high = max(_up(most * (1 + _BAND_MARGIN), 2), low + 0.1)
    mean = np.average(measured[:-1].mean(axis=1), weights=np.diff(record.times_s))
    yield ""
    yield "[chlorine]"
    yield f"monitored = [{', '.join(map(_quoted, sites.analysers))}]"
    yield 'protect = "consumers"  # for the band; `hydroloop check` names any out of reach'
    yield f"band = [{low:g}, {high:.3g}]  # mg/L; own controls: {least:.2f} to {most:.2f}"
    yield f"target = {mean:{'.2f' if mean >= 0.1 else '.2g'}}"


def _no_chlorine(sites: DosingSites) -> Lines:
    if not sites.boosters:
        return
    yield "# The file has no chlorine model. To control chlorine, give your own rates here."
    yield "# Suggested: dose at the sources and where water ages, and measure near and far."
    yield "# [boosters]"
    yield from (f"# {_booster(sites, name, USUAL_TOP_DOSE_MG_L)}" for name in sites.boosters)
    yield "# [chlorine]"
    yield f"# monitored = [{', '.join(map(_quoted, sites.analysers))}]"
    yield '# protect = "consumers"'
    yield f"# band = {list(USUAL_CHLORINE.band or ())}"
    yield from (f"# target = {USUAL_CHLORINE.target}", f"# initial = {USUAL_CHLORINE.initial}")
    yield f"# bulk_decay = {USUAL_CHLORINE.bulk_decay}  # per day"


def _booster(sites: DosingSites, name: str, top_mg_l: float) -> str:
    why = f"  # {sites.reasons[name]}" if name in sites.reasons else ""
    return f'{_key(name)} = {{ type = "{sites.boosters[name]}", dose = [0, {top_mg_l:g}] }}{why}'


def _control(system: System, record: Record) -> Lines:
    tanks = system.network.tanks
    rises_m_s = np.diff(record.values[:, : len(tanks)], axis=0) / np.diff(record.times_s)[:, None]
    spans_m = np.array([tank.max_m - tank.min_m for tank in tanks])
    if system.drives and (rises_m_s.max(axis=0) * HOUR_S > _FAST_TANK_SHARE * spans_m).any():
        yield "# A tank here fills too fast for pumps that switch only on the hour."
        yield "[control]"
        yield 'switch_step = "15min"'


def _tests(system: System) -> Lines:
    yield "# To make the plant differ from the model, and the scenario a test:"
    yield from ("# [plant]", "# mismatch.demand = 1.1", "# noise.demand = 0.1")
    yield from ("# [expect]", "# unserved_m3 = { max = 0.1 }")
    if system.network.tanks:
        yield "# level_violation_hours = { max = 0 }"


def _down(value: float, digits: int) -> float:
    return float(math.floor(round(value * 10**digits, 4)) / 10**digits)


def _up(value: float, digits: int) -> float:
    return -_down(-value, digits)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
