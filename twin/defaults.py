"""Defaults that depend on the network, most of them on what its own controls achieve."""

import math

from twin.arrays import Bools, Floats
from twin.clock import DAY_S
from twin.settings import ChlorineSettings, LimitSettings, PumpSettings, TariffSettings
from twin.simulation.simulator import Simulator, Trajectory
from twin.system import System

_FLOOR_MARGIN = 0.05
TOP_MARGIN = 0.01
_EMPTY_M = 0.001
_SERVICE_PRESSURE_M = 20.0
_CHLORINE_BAND_MG_L = (0.2, 4.0)
_CHLORINE_TARGET_MG_L = 0.5


def run_own_controls(system: System) -> Trajectory:
    """A day of the model's hydraulics on the file's own controls."""
    return Simulator(system).run_own_controls(DAY_S)


def lowest_pressure_m(system: System, trajectory: Trajectory) -> float:
    """The lowest pressure at any consumer in a trajectory; infinite if there is no consumer."""
    return float(trajectory.values[:, system.columns("min_pressure")].min(initial=math.inf))


def is_empty(system: System, values: Floats) -> Bools:
    """[row, tank]: whether a tank ends a step at its minimum, from rows of limited values."""
    tanks = system.network.tanks
    empty_m = [t.min_m + _EMPTY_M if t.min_m + _EMPTY_M < t.max_m else -math.inf for t in tanks]
    found: Bools = values[:, : len(tanks)] < empty_m
    found[:1] = False
    return found


def emptied_tanks(system: System, values: Floats) -> list[str]:
    """The ids of the tanks that are ever empty."""
    empty = is_empty(system, values)
    return [tank.id for column, tank in enumerate(system.network.tanks) if empty[:, column].any()]


def fill_defaults(system: System, own: Trajectory) -> System:
    """The same system with every open setting decided. Filling twice changes nothing."""
    network, settings = system.network, system.settings
    pumps = {}
    for pump in network.pumps:
        given = settings.pumps.get(pump.id, PumpSettings())
        pumps[pump.id] = given.model_copy(update={"speed": given.speed or (pump.speed, pump.speed)})
    filled = {
        "pumps": pumps,
        "limits": _fill_limits(system, own),
        "chlorine": _fill_chlorine(settings.chlorine),
        "tariff": _fill_tariff(system),
    }
    return System(network, settings.model_copy(update=filled), system.csv_prices)


def lacks_prices(system: System) -> bool:
    """Whether neither the scenario nor the network file gives an energy price."""
    tariff = system.settings.tariff
    in_file = any(any(pump.price_per_kwh) for pump in system.network.pumps)
    return tariff.price is None and tariff.file is None and not tariff.periods and not in_file


def _fill_tariff(system: System) -> TariffSettings:
    tariff = system.settings.tariff
    if lacks_prices(system):
        return tariff.model_copy(update={"price": 1.0})
    if tariff.periods and tariff.price is None:
        # Periods without a base price cover the whole day, so any base will do.
        return tariff.model_copy(update={"price": tariff.periods[0].price})
    return tariff


def _fill_limits(system: System, own: Trajectory) -> LimitSettings:
    given, units = system.settings.limits, system.network.units
    levels = {}
    for column, tank in enumerate(system.network.tanks):
        span_m = tank.max_m - tank.min_m
        low_m = min(tank.min_m + _FLOOR_MARGIN * span_m, tank.initial_m)
        # A tank that the own controls let fill may have no pump that could prevent it.
        high_m = max(tank.max_m - TOP_MARGIN * span_m, float(own.values[:, column].max()))
        default = (round(low_m / units.length.si, 6), round(high_m / units.length.si, 6))
        levels[tank.id] = given.level.get(tank.id, default)
    min_pressure = given.min_pressure
    if min_pressure is None:
        kept_m = min(max(lowest_pressure_m(system, own), 0.0), _SERVICE_PRESSURE_M)
        min_pressure = math.floor(kept_m / units.pressure.si * 10) / 10
    return given.model_copy(update={"level": levels, "min_pressure": min_pressure})


def _fill_chlorine(given: ChlorineSettings) -> ChlorineSettings:
    if not given.monitored and given.protect == "monitored":
        return given
    target = given.target
    if target is None:
        target = sum(given.band) / 2 if given.band else _CHLORINE_TARGET_MG_L
    low, high = _CHLORINE_BAND_MG_L
    band = given.band or (min(low, target / 2), max(high, target))
    return given.model_copy(update={"band": band, "target": target})
