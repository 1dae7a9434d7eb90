"""A checked scenario with every default filled in, split into the plant's and the controller's."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from controller.base import ControlSetup
from plant.simulation import PlantSpec
from scenarios.loading.inputs import Inputs, read_inputs
from scenarios.loading.own_notices import own_notices
from scenarios.loading.source import ScenarioSource, read_source
from scenarios.settings import ScenarioSettings
from twin import defaults
from twin.epanet.codes import DemandModel
from twin.io.text import code_page_notice
from twin.simulation.simulator import Trajectory
from twin.system import System

_REQUIRED_PRESSURE_M = 10.0
_LEAST_REQUIRED_PRESSURE = 0.1


@dataclass(frozen=True)
class CheckedScenario:
    """A scenario ready to run: its full settings, the plant's part and the controller's."""

    source: ScenarioSource
    settings: ScenarioSettings
    plant: PlantSpec
    control: ControlSetup
    inputs: Inputs
    """As they were given, with no defaults from the network."""

    @cached_property
    def notices(self) -> tuple[str, ...]:
        """What was assumed for the user, and is worth telling. It simulates the own controls."""
        return (*_notices(self.inputs), *self.inputs.series_notices)

    @property
    def series_readings(self) -> Mapping[str, Mapping[str, object]]:
        """How the files of the `tariff` and the `forecast` were read, where there are any."""
        return {name: placed.reading for name, placed in self.inputs.series.placed.items()}

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def system(self) -> System:
        """The controller's model."""
        return self.control.system


def load_scenario(
    name_or_path: str | Path, overrides: Mapping[str, object] | None = None
) -> CheckedScenario:
    """Read a bundled name or a file, set the dotted `overrides`, and check the result."""
    return build_scenario(read_source(name_or_path).with_keys(overrides or {}))


def build_scenario(source: ScenarioSource) -> CheckedScenario:
    """Check a source and fill in its defaults, for which the own controls are simulated."""
    inputs = read_inputs(source)
    given = _as_given(inputs)
    own = defaults.run_own_controls(given)
    system = defaults.fill_defaults(given, own)
    settings = _fill(inputs.settings, system, own)
    plant_system = system if inputs.real is inputs.model else replace(system, network=inputs.real)
    return CheckedScenario(
        source=inputs.source,
        settings=settings,
        plant=PlantSpec(
            plant_system,
            settings.plant,
            settings.events,
            settings.seed,
            settings.duration_s,
            settings.warm_up_s,
        ),
        control=ControlSetup(
            system,
            settings.control,
            cycle_s=settings.control.cycle_s or settings.plant.step_s,
            demand_forecast=inputs.forecast,
        ),
        inputs=inputs,
    )


def _as_given(inputs: Inputs) -> System:
    return System(inputs.model, inputs.settings.system_part(), inputs.prices)


def _fill(settings: ScenarioSettings, system: System, own: Trajectory) -> ScenarioSettings:
    required = settings.plant.required_pressure or _required_pressure(system, own)
    plant = settings.plant.model_copy(update={"required_pressure": required})
    return settings.model_copy(update={**dict(system.settings), "plant": plant})


def _required_pressure(system: System, own: Trajectory) -> float:
    """The default of `plant.required_pressure`, in the network file's unit.

    The file's, or else well below any pressure that a consumer meets on its own controls.
    """
    model, _, in_file, _ = system.network.open().call("getdemandmodel")
    if model == DemandModel.PRESSURE_DRIVEN:
        return float(in_file)
    required_m = min(_REQUIRED_PRESSURE_M, max(defaults.lowest_pressure_m(system, own), 0) / 2)
    return max(round(required_m / system.network.units.pressure.si, 2), _LEAST_REQUIRED_PRESSURE)


def _notices(inputs: Inputs) -> list[str]:
    given, settings, network = _as_given(inputs), inputs.settings, inputs.model
    notices = []
    code_page = inputs.source.code_pages.get(settings.network)
    foreign = [name for name in (*network.nodes, *network.links) if not name.isascii()]
    if code_page and foreign and settings.encoding is None:
        notices.append(code_page_notice("The network", code_page, foreign[0]))
    notices += own_notices(given, replace(given, network=inputs.real), settings.duration_s)
    if defaults.lacks_prices(given) and network.pumps:
        notices.append("The network has no energy price, so every kWh costs 1. Add a [tariff].")
    if not given.actuators:
        notices.append(
            "There is no pump, valve or booster to command, so a controller can only watch. "
            "Add [valves] or [boosters]."
        )
    elif not network.tanks and network.pumps:
        notices.append("The network has no tank, so pumping cannot move to cheaper hours.")
    if given.boosters and not settings.chlorine.monitored:
        how = "are dosed from the model alone" if given.can_dose else "get their least dose"
        notices.append(f"No chlorine is measured, so boosters {how}. Add chlorine.monitored.")
    if settings.chlorine.band and not given.protected_nodes:
        notices.append(
            "chlorine.band applies at no node, so it is not scored. "
            'Add chlorine.monitored, or chlorine.protect = "consumers".'
        )
    if late := [n for n, event in enumerate(settings.events) if event.at_s >= settings.duration_s]:
        notices.append(f"The run ends before {', '.join(f'events.{n}' for n in late)} can begin.")
    return notices
