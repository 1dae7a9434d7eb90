"""`hydroloop check`."""

import textwrap
from collections.abc import Iterator
from typing import Any

from hydroloop.cli import options

_PRICES_SHOWN = 8
_LABEL_WIDTH = 14
_TIMES = {
    "start": "each row holds from its time",
    "end": "each row holds until its time",
    "number": "each row is a numbered part of its day, and the first begins at midnight",
}


def check(
    source: options.Source,
    as_json: options.AsJson = False,
    assignments: options.Assignments = None,
    seed: options.Seed = None,
    duration: options.Duration = None,
) -> None:
    """Validate a scenario, and say what was understood."""
    from hydroloop.cli.terminal import note, say
    from scenarios.authoring.describe import describe_scenario
    from scenarios.scoring.result_files import to_json

    scenario = options.load(source, assignments, {"seed": seed, "duration": duration})
    description = describe_scenario(scenario)
    for notice in description["notices"][len(scenario.notices) :]:
        note(notice)
    if as_json:
        print(to_json(description), end="")
        return
    for label, text in (
        *_model(description),
        *_limits(description),
        *_plant_and_expectations(description["settings"]),
    ):
        if text:
            line = f"{label:<{_LABEL_WIDTH}}{text}"
            indent = " " * _LABEL_WIDTH
            wrapped = textwrap.wrap(line, 100, subsequent_indent=indent, break_on_hyphens=False)
            options.show("\n".join(wrapped))
    say(f"{source} is valid.")


def _model(description: dict[str, Any]) -> Iterator[tuple[str, str]]:
    settings, counts = description["settings"], dict(description["network"])
    file = counts.pop("file")
    sizes = (f"{count} {kind[:-1] if count == 1 else kind}" for kind, count in counts.items())
    yield "Network", f"{file}: {', '.join(sizes)}"
    yield "Units", ", ".join(f"{what} in {unit}" for what, unit in description["units"].items())
    yield (
        "Clock",
        f"starts at {description['start_clock']} and runs for {settings['duration']}, "
        f"in plant steps of {settings['plant']['step']}"
        + f"; the first {settings['warm_up']} are not scored"
        * (settings["warm_up"] != "0h"),
    )
    tariff, series = description["tariff"], description["series"]
    yield "Tariff", _tariff(tariff, "tariff" in series) if tariff else ""
    yield from _series_file(series.get("tariff"))
    yield "  Day 1", _steps(tariff["first_day"]) if tariff and "tariff" in series else ""
    yield "Forecast", settings["control"].get("forecast", "the file's demand patterns")
    yield from _series_file(series.get("forecast"))
    yield "Commanded", ", ".join(description["commanded"]) or "no pump or valve"
    for label, key in (("Suspended", "suspended"), ("Still active", "own_controls")):
        listed = "; ".join(f"{link}: {', '.join(what)}" for link, what in description[key].items())
        yield label, listed or "none of the file's controls"


def _tariff(tariff: dict[str, Any], is_of_file: bool) -> str:
    steps = tariff["first_day"]
    if tariff["lowest"] == tariff["highest"]:
        prices = f"a flat {tariff['lowest']:g}"
    elif steps and 1 < len(steps) <= _PRICES_SHOWN and not is_of_file:
        prices = f"on day 1, {_steps(steps)}"
    else:
        prices = f"{tariff['lowest']:g} to {tariff['highest']:g}{'' if steps else ', by pump'}"
    charge = f"; {tariff['demand_charge']:g} per peak kW" if tariff["demand_charge"] else ""
    return f"{tariff['currency']} per kWh, from {tariff['source']}: {prices}{charge}".strip()


def _steps(steps: list[dict[str, Any]]) -> str:
    return ", ".join(f"{step['price']:g} from {step['from']}" for step in steps)


def _series_file(reading: dict[str, Any] | None) -> Iterator[tuple[str, str]]:
    if reading is None:
        return
    layout = f" of {reading['layout']}'s export" if reading["layout"] else ""
    yield "  Column", f"'{reading['column']}'{layout}"
    yield "  Unit", f"{reading['unit']}, from {reading['unit_from']}"
    columns = ", ".join(f"'{column}'" for column in reading["time_columns"])
    yield "  Times", f"{columns}: {_TIMES[reading['times']]}"
    yield "  Zone", reading["time_zone"] or ""
    start = f"; the run starts on {reading['start']}" if reading["start"] else ""
    yield "  Rows", f"{reading['rows']:,}, {reading['span']}{start}"


def _limits(description: dict[str, Any]) -> Iterator[tuple[str, str]]:
    settings, units = description["settings"], description["units"]
    limits, chlorine = settings["limits"], settings["chlorine"]
    for kind in ("level", "pressure", "flow"):
        ranges = [f"{name}: {_range(each)} {units[kind]}" for name, each in limits[kind].items()]
        if kind == "pressure":
            ranges.append(f"consumers: at least {limits['min_pressure']:g} {units[kind]}")
        yield f"{kind.capitalize()}s", "; ".join(ranges)
    if chlorine["monitored"] or chlorine["protect"] != "monitored":
        protect, measured = chlorine["protect"], ", ".join(chlorine["monitored"]) or "no node"
        aim = f"{_range(chlorine['band'])} mg/L, target {chlorine['target']:g}"
        if protect == "monitored":
            yield "Chlorine", f"{aim}, at {measured}"
        else:
            where = "every consumer" if protect == "consumers" else ", ".join(protect)
            yield "Chlorine", f"{aim}, at {where}; measured at {measured}"
    for name, booster in settings["boosters"].items():
        reached = description["boosters"][name]
        reaches = ", ".join(reached["reaches"]) or "NO analyser"
        if chlorine["protect"] != "monitored":
            reaches += f", and {reached['protects']} of the protected nodes"
        dose = f"{booster['type']}, {_range(booster['dose'])} mg/L"
        yield "Booster", f"{name}: {dose}; reaches {reaches}"


def _plant_and_expectations(settings: dict[str, Any]) -> Iterator[tuple[str, str]]:
    from plant.settings import PlantSettings

    plant, usual = settings["plant"], PlantSettings().model_dump(by_alias=True)
    changes = [f"network {plant['network']}"] if "network" in plant else []
    for table in ("mismatch", "noise"):
        changes += [f"{table}.{k} {v}" for k, v in plant[table].items() if v != usual[table][k]]
    yield "Plant", ", ".join(changes) or "the same as the model"
    yield "Events", "; ".join(f"{event['type']} at {event['at']}" for event in settings["events"])
    expected = (
        f"{figure} {'at least' if side == 'min' else 'at most'} {bound:g}"
        for figure, bounds in settings["expect"].items()
        for side, bound in bounds.items()
    )
    yield "Expected", "; ".join(expected)


def _range(bounds: tuple[float, float]) -> str:
    return f"{bounds[0]:g} to {bounds[1]:g}"
