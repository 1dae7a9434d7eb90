"""The report of `hydroloop study`."""

from hydroloop.report.common import counted
from hydroloop.report.page import (
    Banner,
    Block,
    Cell,
    Choice,
    Code,
    Page,
    Section,
    Table,
    Tile,
    Tone,
    render,
)
from hydroloop.report.study import tables as tables
from hydroloop.report.study import words as words
from hydroloop.report.study.charts import difference_chart, effect_chart, search_chart
from hydroloop.report.study.words import Summary
from scenarios.study.design.model import Study
from scenarios.study.storage.replay import assignment, study_command


def study_report(study: Study, summary: Summary) -> str:
    """The HTML of a study's report."""
    facts = [
        f"Scenario {summary['scenario']}",
        counted(len(summary["controllers"]), "controller"),
        *([counted(summary["samples"], "sample")] if summary["samples"] else []),
        counted(summary["seeds"], "seed") + (" each" if summary["samples"] else ""),
        f"{words.level(summary)} confidence intervals",
    ]
    sections = [
        _breaking_points(study, summary),
        _effects(study, summary),
        _differences(study, summary),
        _sensitivity(summary),
        _cells(summary),
        _failures(summary),
        _what_was_run(study, summary),
    ]
    title = summary["title"] or summary["study"]
    return render(Page("Study report", title, facts, _banner(summary), _tiles(summary), sections))


def _banner(summary: Summary) -> Banner:
    return Banner(_tone(summary), words.headline(summary), words.findings(summary))


def _tone(summary: Summary) -> Tone:
    """As a run's. Expectations say what is tolerated, and a search is there to find failures."""
    broke, is_tolerant = words.broke_limit(summary), summary["has_expectations"]
    if not summary["passed"] or (broke and not is_tolerant and not summary["breaking_points"]):
        return "bad"
    if broke or words.has_doubts(summary):
        return "warn"
    return "plain" if summary["failed"] else "good"


def _tiles(summary: Summary) -> list[Tile]:
    lost, chance = words.unfinished(summary), words.main_chance(summary)
    note = f"{lost:,} did not finish" if lost else "all finished"
    tiles = [Tile("Runs", Cell(f"{summary['runs']:,}", figure="runs"), note)]
    where = " on the grid" if summary["breaking_points"] else ""
    for number, of in enumerate(summary["overall"]["controllers"]):
        path = ("overall", "controllers", number, "probabilities", chance, "value")
        bounds = words.interval(chance, of["probabilities"][chance])
        tiles.append(
            Tile(
                f"{of['controller']} {words.name_of(chance).lower()} in",
                tables.number_cell(summary, chance, *path),
                f"of {counted(of['runs'], 'run')}{where} ({bounds})",
            )
        )
    return tiles


def _breaking_points(study: Study, summary: Summary) -> Section:
    if study.search is None:
        return Section("Breaking point", [])
    points, count = summary["breaking_points"], len(summary["controllers"])
    charts = [search_chart(study, points[n : n + count]) for n in range(0, len(points), count)]
    share = study.search.pass_share
    intro = (
        f"A value of {study.search.key} holds if "
        f"{'all' if share == 1 else f'at least {share * 100:g}% of'} its runs "
        f"{'meet the expectations' if summary['has_expectations'] else 'keep every limit'}. "
        "The search bisects, so it can miss a failure between two values that hold."
    )
    chart = charts[0] if len(charts) == 1 else Choice("With", charts)
    return Section("Breaking point", [tables.breaking_table(summary), chart], intro)


def _effects(study: Study, summary: Summary) -> Section:
    chances = list(summary["cells"][0]["probabilities"])
    first = ["any_limit", *words.cost_figures(summary)]
    others = [name for name in (*words.figures(summary), *chances) if name not in first]
    blocks: list[Block] = []
    for key in summary["keys"]:
        blocks += [effect_chart(study, summary, key, name) for name in first]
        blocks.append(
            Choice("Another figure", [effect_chart(study, summary, key, n) for n in others])
        )
    intro = "Means with their intervals"
    intro += ", each over all values of the other keys." if len(summary["keys"]) > 1 else "."
    intro += " Points stand a little apart, so that each interval shows."
    return Section("Figures", blocks, intro)


def _differences(study: Study, summary: Summary) -> Section:
    blocks: list[Block] = []
    names = list(dict.fromkeys((*words.cost_figures(summary), *words.figures(summary))))
    if len(study.grid) == 1 and summary["differences"] and names:
        charts = [difference_chart(study, summary, next(iter(study.grid)), n) for n in names]
        blocks.append(Choice("Figure", charts))
    intro = (
        "Each run less the other controller's run on the same plant, noise and events. The "
        "tables are over the whole grid, and their p values are not corrected for their number."
    )
    return Section("Differences", [*blocks, *tables.difference_tables(summary)], intro)


def _sensitivity(summary: Summary) -> Section:
    intro = (
        "The share of each figure's variance that a key explains by itself, over the range that "
        "it was given. The rest is noise, and keys acting together."
    )
    return Section("What matters", list(tables.sensitivity_tables(summary)), intro)


def _cells(summary: Summary) -> Section:
    intro = (
        "A run that did not finish counts as failing and as breaking a limit, and is in no mean."
    )
    if len(summary["cells"]) > tables.MOST_ROWS:
        intro += f" These are the first {tables.MOST_ROWS} cells; summary.json has all."
    spread = [tables.spread_table(summary)] if words.figures(summary) else []
    return Section("Cells", [tables.cells_table(summary), *spread], intro)


def _failures(summary: Summary) -> Section:
    failures = summary["failures"]
    if not failures:
        return Section("Failed runs", [])
    commands = "\n\n".join(f"# run {each['run']}\n{each['replay']}" for each in failures)
    intro = f"{words.headline(summary)}."
    if len(failures) < summary["failed"]:
        intro += f" Here are {len(failures)} of them; runs.csv has all."
    blocks: list[Block] = [
        tables.failures_table(summary),
        Code(commands, "Commands to replay them"),
    ]
    return Section("Failed runs", blocks, intro)


def _what_was_run(study: Study, summary: Summary) -> Section:
    versions = summary["versions"]
    fixed = ", ".join(assignment(key, value) for key, value in study.fixed.items())
    facts = [
        ["Scenario", summary["scenario"]],
        *([["Set", fixed]] if fixed else []),
        ["Controllers", ", ".join(summary["controllers"])],
        ["Seeds", f"{summary['seeds']:,}, from {summary['seed']}"],
        ["Versions", f"hydroloop {versions['hydroloop']}, EPANET {versions['epanet']}"],
        *(["Assumed", notice] for notice in summary["notices"]),
    ]
    blocks: list[Block] = [
        Table([], facts, (0, 1)),
        "This repeats it. The folder inputs holds each file as it was when the study began.",
        Code(study_command(study)),
        Code(study.file.text, f"{study.name}.toml"),
    ]
    return Section("What was run", blocks)
