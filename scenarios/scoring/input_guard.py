"""What keeps a scenario's results off its inputs, when both are in one folder.

An input that already says what the result would stays as it is. Any other clash is refused.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path

from scenarios.scenario import CheckedScenario, load_scenario
from scenarios.scoring.result_files import scenario_files
from twin.errors import InputError
from twin.io.same_file import refuse_to_replace, same_file
from twin.io.text import read_text

RUN_FILES = (
    "summary.json",
    "report.html",
    "schedule.csv",
    "timeseries.csv",
    "log.csv",
    "consumers.csv",
)
PLAN_FILES = ("summary.json", "report.html", "schedule.csv")
COMPARE_FILES = ("summary.json", "report.html", "runs.csv")


def check_inputs_survive(
    scenario: CheckedScenario,
    folder: Path | None,
    names: Iterable[str],
    other_inputs: Sequence[Path] = (),
    cure: str = "Name another --out.",
) -> None:
    """Raise InputError if the results of these names, or the scenario's copy, replace an input.

    No `folder` stands for a new one.
    """
    if folder is None:
        return
    own = scenario.source.paths
    for name in (*names, "inputs"):
        refuse_to_replace(folder / name, (*own, *other_inputs), cure)
    copies = scenario_files(scenario)
    for name, text in copies.items():
        target = folder / name
        if not same_file(target, own):
            refuse_to_replace(target, other_inputs, cure)
        elif name != "scenario.toml":
            if read_text(target.resolve(), scenario.settings.encoding) != text:
                refuse_to_replace(target, own, cure)
        elif not _loads_as(folder.resolve() / name, copies):
            raise InputError(
                f"{target} is an input, so it is never replaced, and as it stands it would not "
                f"repeat these results. {cure} Or write the changed keys into it."
            )


def scenario_copy(scenario: CheckedScenario, folder: Path) -> dict[str, str]:
    """The `scenario_files` to write to a folder: all but those that are its inputs there."""
    files = scenario_files(scenario).items()
    return {n: text for n, text in files if not same_file(folder / n, scenario.source.paths)}


def _loads_as(file: Path, copies: dict[str, str]) -> bool:
    try:
        return scenario_files(load_scenario(file)) == copies
    except InputError:
        return False
