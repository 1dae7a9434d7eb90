"""Checks that the scenario accepts every value of a study, made before anything runs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from pydantic import ValidationError

from scenarios.loading.diagnostics import InputFault, from_validation, valid_part
from scenarios.loading.keys import KeyPath, join_key, split_key
from scenarios.loading.network_checks import find_faults
from scenarios.loading.source import FILE_KEYS, ScenarioSource
from scenarios.scenario import build_scenario
from scenarios.settings import ScenarioSettings
from scenarios.study.design.model import BASELINE, Study, StudyRun
from scenarios.study.design.values import as_toml
from twin.errors import InputError
from twin.network.model import Network, parse_network
from twin.settings import SeriesFormat


def check_values(study: Study, places: Mapping[str, KeyPath], faults: list[InputFault]) -> Study:
    """Check a study's values against its scenario, and add what is wrong to `faults`.

    The study that it returns holds every file that its runs name.
    """
    checker = _Checker(study.scenario)
    told: set[KeyPath] = set()
    for run in _representatives(study):
        overrides = study.overrides(run)
        for fault in checker.faults(overrides):
            if fault.key not in told:
                told.add(fault.key)
                faults.append(_in_study(fault, overrides, places))
    return replace(
        study,
        scenario=checker.scenario,
        has_expectations=checker.has_expectations,
        notices=tuple(checker.notices),
    )


def _representatives(study: Study) -> Iterator[StudyRun]:
    """Every cell with the first sample, every sample in the first cell, and the search's end."""
    first = StudyRun(next(study.cells()), 0 if study.samples else None, study.seeds[0], BASELINE)
    yield from (replace(first, cell=cell) for cell in study.cells())
    yield from (replace(first, sample=sample) for sample in range(1, len(study.samples)))
    if search := study.search:
        ends = (*search.values[:2], search.values[-1])
        yield from (replace(first, cell=first.cell | {search.key: value}) for value in ends)


class _Checker:
    """Finds the faults of a scenario under one set of overrides after another.

    Building a scenario simulates a day, so that is done only once for each set of files.
    """

    def __init__(self, scenario: ScenarioSource) -> None:
        self.scenario = scenario
        self.notices: dict[str, None] = {}
        self.has_expectations = False
        self._networks: dict[str, Network] = {}
        self._built: set[tuple[object, ...]] = set()

    def faults(self, overrides: Mapping[str, object]) -> list[InputFault]:
        try:
            source = self.scenario.with_keys(overrides)
        except InputError as error:
            key, _, message = str(error).partition(": ")
            return [InputFault(split_key(key), message)]
        try:
            settings = ScenarioSettings.model_validate(source.data)
        except ValidationError as error:
            sound = valid_part(source.data)
            others = self._against_files(source, sound) if sound else []
            return from_validation(error, ScenarioSettings) + [
                f for f in others if not f.may_follow
            ]
        self.has_expectations |= bool(settings.expect)
        faults = self._against_files(source, settings)
        inputs = (*map(source.given, FILE_KEYS), *_series_keys(settings))
        if not faults and inputs not in self._built:
            self._built.add(inputs)
            self.notices.update(dict.fromkeys(build_scenario(source).notices))
        elif any(event.at_s >= settings.duration_s for event in settings.events):
            self.notices["Some runs end before one of their events can begin."] = None
        return faults

    def _against_files(
        self, source: ScenarioSource, settings: ScenarioSettings
    ) -> list[InputFault]:
        for key in FILE_KEYS:
            try:
                source = (
                    source.holding(name) if isinstance(name := source.given(key), str) else source
                )
            except InputError as error:
                return [InputFault(key, str(error))]
        self.scenario = replace(self.scenario, files=source.files)
        if (name := settings.network) not in self._networks:
            self._networks[name] = parse_network(source.read(name), source.label(name))
        return find_faults(settings, self._networks[name])


def _series_keys(settings: ScenarioSettings) -> tuple[object, ...]:
    """The keys that decide how a series file is read, and whether it covers the run."""
    tariff = settings.tariff.model_dump(include={*SeriesFormat.model_fields, "currency"})
    formats = str((tariff, settings.control.forecast_format))
    return settings.duration_s, settings.start, settings.time_zone, formats


def _in_study(
    fault: InputFault, values: Mapping[str, object], places: Mapping[str, KeyPath]
) -> InputFault:
    """The fault at the line of the study file whose key shares most with the faulty one."""
    words = tuple(map(str, fault.key))

    def overlap(key: str) -> int:
        parts = split_key(key)
        length = min(len(parts), len(words))
        return length if parts[:length] == words[:length] else 0

    key = max(reversed(list(values)), key=overlap, default=None)
    if key is None or not overlap(key) or key not in places:
        origin = "--set" if key and overlap(key) else "in the scenario,"
        return InputFault(("scenario",), f"{origin} {join_key(words)}: {fault.message}")
    place, is_itself = places[key], split_key(key) == words
    message = fault.message if is_itself else f"{join_key(words)}: {fault.message}"
    if place[0] in ("set", "expect") or not is_itself or "unknown key" in message:
        return InputFault(place, message)
    cure = " Narrow the distribution, with min or max if need be." if place[0] == "sample" else ""
    return InputFault(place, f"the value {as_toml(values[key])[:60]} is refused: {message}{cure}")
