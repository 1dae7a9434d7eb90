"""A checked scenario with every default filled in, split into the plant's and the controller's."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import ValidationError

from controller.base import ControlSetup
from plant.simulation import PlantSpec
from scenarios.draft import Draft, read_draft
from scenarios.faults import Fault, from_validation, refuse
from scenarios.references import compare_networks, find_faults
from scenarios.settings import ScenarioSettings
from twin import defaults
from twin.codes import DemandModel
from twin.demand import Demand
from twin.network import Network, parse_network
from twin.series import StepSeries
from twin.series_file import parse_series
from twin.simulator import Trajectory
from twin.system import System

_REQUIRED_PRESSURE_M = 10.0
_LEAST_REQUIRED_PRESSURE = 0.1
_MAX_PLANT_STEPS = 5_000_000


@dataclass(frozen=True)
class Scenario:
    draft: Draft
    settings: ScenarioSettings
    plant: PlantSpec
    control: ControlSetup
    notices: tuple[str, ...]
    """What was assumed for the user, and is worth telling."""

    @property
    def name(self) -> str:
        return self.draft.name

    @property
    def system(self) -> System:
        """The controller's model."""
        return self.control.system


def load_scenario(source: str | Path, overrides: Mapping[str, object] | None = None) -> Scenario:
    return build_scenario(read_draft(source).with_keys(overrides or {}))


def build_scenario(draft: Draft) -> Scenario:
    try:
        settings = ScenarioSettings.model_validate(draft.data)
    except ValidationError as error:
        raise refuse(draft, from_validation(error, ScenarioSettings)) from None
    draft = draft.self_contained()
    model, real = _read_networks(draft, settings)
    given = System(model, settings.system_part(), _read_prices(draft, settings, model))
    own = defaults.run_own_controls(given)
    system = defaults.fill_defaults(given, own)
    settings = _fill(settings, system, own)
    plant_system = system if real is model else replace(system, network=real)
    return Scenario(
        draft=draft,
        settings=settings,
        plant=PlantSpec(
            plant_system, settings.plant, settings.events, settings.seed, settings.duration_s
        ),
        control=ControlSetup(
            system,
            settings.control,
            cycle_s=settings.control.cycle_s or settings.plant.step_s,
            demand_forecast=_read_forecast(draft, settings, model),
        ),
        notices=tuple(_notices(given, settings)),
    )


def _read_networks(draft: Draft, settings: ScenarioSettings) -> tuple[Network, Network]:
    def read(given: str) -> Network:
        return parse_network(draft.read(given), draft.label(given))

    model = real = read(settings.network)
    faults = find_faults(settings, model)
    if settings.duration_s // settings.plant.step_s > _MAX_PLANT_STEPS:
        message = f"more than {_MAX_PLANT_STEPS:,} plant steps. Shorten it, or lengthen plant.step."
        faults.append(Fault(("duration",), message))
    if settings.plant.network is not None and not faults:
        real = read(settings.plant.network)
        in_plant = [
            Fault(f.key, f"in plant.network, {f.message}") for f in find_faults(settings, real)
        ]
        faults = in_plant or compare_networks(model, real, settings)
    if faults:
        raise refuse(draft, faults)
    return model, real


def _read_prices(draft: Draft, settings: ScenarioSettings, network: Network) -> StepSeries | None:
    if (given := settings.tariff.file) is None:
        return None
    name, headers = draft.label(given), ("price", "tariff", "rate", "cost")
    return parse_series(draft.read(given), name, headers, network.clock, settings.duration_s)[1]


def _read_forecast(draft: Draft, settings: ScenarioSettings, network: Network) -> StepSeries | None:
    """A `factor` column scales the file's demands; a `demand` column is their total."""
    if (given := settings.control.forecast) is None:
        return None
    name, headers = draft.label(given), ("demand", "factor", "multiplier")
    header, series = parse_series(
        draft.read(given), name, headers, network.clock, settings.duration_s
    )
    if min(series.values) < 0:
        raise refuse(
            draft,
            [Fault(("control", "forecast"), f"{name} holds a negative {header}. Correct it.")],
        )
    if not header.startswith("demand") or header.endswith(("factor", "multiplier")):
        return series
    values_m3_s = tuple(value * network.units.flow.si for value in series.values)
    return Demand(network).as_factors(replace(series, values=values_m3_s))


def _fill(settings: ScenarioSettings, system: System, own: Trajectory) -> ScenarioSettings:
    required = settings.plant.required_pressure or _required_pressure(system, own)
    plant = settings.plant.model_copy(update={"required_pressure": required})
    return settings.model_copy(update={**dict(system.settings), "plant": plant})


def _required_pressure(system: System, own: Trajectory) -> float:
    """The file's, or else well below any pressure that a consumer meets on its own controls."""
    model, _, in_file, _ = system.network.open().call("getdemandmodel")
    if model == DemandModel.PRESSURE_DRIVEN:
        return float(in_file)
    required_m = min(_REQUIRED_PRESSURE_M, defaults.lowest_pressure_m(system, own) / 2)
    return max(round(required_m / system.network.units.pressure.si, 2), _LEAST_REQUIRED_PRESSURE)


def _notices(given: System, settings: ScenarioSettings) -> list[str]:
    notices = []
    if defaults.lacks_prices(given) and given.network.pumps:
        notices.append("The network has no energy price, so every kWh costs 1. Add a [tariff].")
    if given.boosters and not settings.chlorine.monitored:
        notices.append(
            "No chlorine is measured, so boosters get their least dose. Add chlorine.monitored."
        )
    if late := [n for n, event in enumerate(settings.events) if event.at_s >= settings.duration_s]:
        notices.append(f"The run ends before {', '.join(f'events.{n}' for n in late)} can begin.")
    return notices
