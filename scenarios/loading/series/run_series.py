"""A scenario's tariff file and forecast file, on one calendar."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date

from scenarios.loading.series.dated_rows import DatedRows, dated_rows
from scenarios.loading.series.timeline import (
    PlacedSeries,
    RowValues,
    RunCalendar,
    place_dated,
    place_undated,
)
from twin.errors import InputError


@dataclass
class RunSeries:
    """The series that could be placed, by their names, and notices on the day that they share."""

    placed: dict[str, PlacedSeries] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


def place_series(
    files: dict[str, RowValues], run: RunCalendar, on_fault: Callable[[InputError], object]
) -> RunSeries:
    """Place each file on the run's clock. One that has a fault is reported, and left out."""
    result, dated = RunSeries(), {}
    for name, values in files.items():
        try:
            if values.file.times.origin == "calendar":
                dated[name] = dated_rows(values.file, values.numbers, run.zone)
            else:
                result.placed[name] = place_undated(values, run)
        except InputError as error:
            on_fault(error)
    days = _start_days(dated, run)
    for name, rows in dated.items():
        try:
            result.placed[name] = place_dated(files[name], rows, days[name], run)
        except InputError as error:
            on_fault(error)
    result.notices = _notices(dated, days, run)
    return result


def _start_days(dated: dict[str, DatedRows], run: RunCalendar) -> dict[str, date]:
    """The day of the run's start in each file: `start`, or else the first that suits them all.

    Files that share no such day, as last year's demand and this year's prices, each keep their own.
    """
    if run.start:
        return dict.fromkeys(dated, run.start)
    days = {name: rows.first_day(run.start_clock_s) for name, rows in dated.items()}
    latest = max(days.values(), default=date.min)
    is_shared = all(
        rows.start_s(latest, run.start_clock_s) + run.duration_s <= rows.intervals.ends_s[-1]
        for name, rows in dated.items()
        if days[name] != latest
    )
    return dict.fromkeys(dated, latest) if is_shared else days


def _notices(dated: dict[str, DatedRows], days: dict[str, date], run: RunCalendar) -> list[str]:
    if run.start:
        is_unused = not dated and run.zone is None
        return ["start changes nothing, as no tariff or forecast file has dates."] * is_unused
    if len(set(days.values())) > 1:
        return [
            "The tariff and the forecast share no day that covers the run, so it starts on "
            f"{days['tariff']} in the one and on {days['forecast']} in the other."
        ]
    return [
        f"The run starts on {days[name]}, the first day that its files cover from the network's "
        "start clock time. For another, set start."
        for name, rows in dated.items()
        if not rows.describe(rows.intervals.starts_s[0]).startswith(str(days[name]))
    ][:1]
