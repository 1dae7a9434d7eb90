"""What a release offered still works, and what users stored with it still opens.

`store.py` wrote each release's folder, running on that release. Never write one again.
"""

import csv
import json
import shutil
import sqlite3
import subprocess
import sys
import tomllib
import urllib.error
import urllib.request
from contextlib import closing
from pathlib import Path

import pytest
from pytest import approx
from store import offered
from support.opcua_rig import ANY_PORT, PATIENCE_S, hydroloop, rows

from hydroloop.report.study import words

RELEASES = [file.parent for file in Path(__file__).parent.glob("*/offered.txt")]
PAGES = ("/", "/console.css", "/console.js", "/plotly.js", "/api/description", "/api/state")
ACTIONS = ("/api/manual", "/api/command", "/api/inject", "/api/acknowledge")


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    """A release's folder, with a copy of the user's files and results in the working folder."""
    for part in ("project", "stored"):
        shutil.copytree(request.param / part, tmp_path, dirs_exist_ok=True)
    return request.param


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def assert_keeps(new, old, place=""):
    """All that `old` holds is in `new`, which may hold more keys."""
    if isinstance(old, dict):
        for key, inner in old.items():
            assert key in new, f"{place}.{key}"
            assert_keeps(new[key], inner, f"{place}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for number, (ours, theirs) in enumerate(zip(new, old, strict=True)):
            assert_keeps(ours, theirs, f"{place}.{number}")
    else:
        assert new == (approx(old, rel=1e-5, abs=1e-7) if isinstance(old, float) else old), place


def without(table, *keys):
    return {key: value for key, value in table.items() if key not in keys}


def table(path, *leave_out):
    def typed(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    return [{k: typed(v) for k, v in without(row, *leave_out).items()} for row in rows(path)]


def test_every_flag_key_and_python_name_is_still_offered(release):
    released = (release / "offered.txt").read_text(encoding="utf-8").splitlines()
    assert set(released) - set(offered()) == set()


def test_a_program_that_uses_every_name_of_the_api_works(release, tmp_path):
    done = subprocess.run(
        [sys.executable, "program.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "every name works\n", done.stderr


@pytest.mark.parametrize("scenario", ["town.toml", "run/scenario.toml"])
def test_a_scenario_and_a_result_folder_run_to_the_stored_results(release, cli, tmp_path, scenario):
    cli("run", scenario, "--controller", "mine.py:Fill", "--out", "again")

    old, new = release / "stored" / "run", tmp_path / "again"
    stored = without(read_json(old / "summary.json"), "format", "versions", "scenario", "notices")
    assert_keeps(read_json(new / "summary.json"), stored)
    for name in ("timeseries.csv", "schedule.csv"):
        assert_keeps(table(new / name), table(old / name), name)
    assert_keeps(*(tomllib.loads((f / "scenario.toml").read_text()) for f in (new, old)))


def test_the_built_in_controller_runs_a_result_folder(release, cli):
    summary = json.loads(cli("run", "run/scenario.toml", "--json").stdout)
    assert (summary["passed"], summary["plans_failed"], summary["simulated_hours"]) == (True, 0, 6)


def test_a_plan_folder_plans_again_and_no_worse(release, cli, tmp_path):
    cli("plan", "plan/scenario.toml", "--out", "again")

    old, new = (read_json(tmp_path / name / "summary.json") for name in ("plan", "again"))
    assert set(old) <= set(new)
    assert new["feasible"] and new["objective"] <= old["objective"] * 1.02
    assert set(rows(tmp_path / "plan/schedule.csv")[0]) == set(
        rows(tmp_path / "again/schedule.csv")[0]
    )


@pytest.mark.parametrize("runs_kept", [8, 3], ids=["finished", "interrupted"])
def test_a_study_folder_resumes_to_the_stored_results(release, cli, tmp_path, runs_kept):
    old, new = release / "stored" / "study", tmp_path / "study"
    with closing(sqlite3.connect(new / "journal.sqlite")) as journal, journal:
        # Kept runs are marked, to tell them from runs that are done again.
        journal.execute("DELETE FROM runs WHERE rowid > ?", (runs_kept,))
        journal.execute("UPDATE runs SET outcome = json_set(outcome, '$.seconds', 777)")
    if runs_kept < len(rows(old / "runs.csv")):
        (new / "summary.json").unlink()

    cli("study", "study.toml", "--out", "study", "--workers", 1)

    assert [row["seconds"] for row in table(new / "runs.csv")].count(777) == runs_kept
    assert_keeps(table(new / "runs.csv"), table(old / "runs.csv", "seconds", "replay"))
    columns = list(rows(old / "runs.csv")[0])
    assert list(rows(new / "runs.csv")[0])[: len(columns)] == columns
    stored, resumed = read_json(old / "summary.json"), read_json(new / "summary.json")
    assert set(stored) <= set(resumed)
    for part in ("cells", "differences", "overall", "effects"):
        assert_keeps(resumed[part], stored[part], part)
    assert (new / "report.html").is_file()
    # Stored runs have no bill, so no mean of the others' stands in for all.
    assert "An earlier version made" in " ".join(words.findings(resumed))
    assert words.cost_figures(resumed) == ["storage_adjusted_cost"]


def test_a_tag_map_names_todays_tags_and_controls_the_plant(release, cli, spawn, tmp_path):
    listed = csv.DictReader(cli("tags", "town.toml").stdout.splitlines())
    today = {row["tag"]: row for row in listed}
    assert_keeps(today, {row["tag"]: row for row in rows(tmp_path / "tags.csv")})

    plant = spawn(hydroloop("plant", "town.toml", "--endpoint", ANY_PORT, "--lockstep", "--json"))
    link = ("--endpoint", plant.endpoint, "--tags", "tags.csv")
    cli("control", "town.toml", *link, "--controller", "mine.py:Fill")

    stored = read_json(release / "stored" / "run" / "summary.json")
    figures = ("energy_cost", "pump_starts", "chlorine_mae", "local_mode_hours")
    assert_keeps(json.loads(plant.ends()), {name: stored[name] for name in figures})


def test_the_console_answers_on_its_routes(release, spawn):
    plant = spawn(hydroloop("plant", "town.toml", "--endpoint", ANY_PORT, "--lockstep"))
    link = ("--endpoint", plant.endpoint, "--tags", "tags.csv")
    console = spawn(hydroloop("console", "town.toml", *link, "--port", 0))
    address = console.says(r"http://127\.0\.0\.1:\d+")[0]
    browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def status(route, body=None):
        headers = {"Origin": address, "Content-Type": "application/json"}
        request = urllib.request.Request(address + route, body, headers)
        try:
            with browser.open(request, timeout=PATIENCE_S) as answer:
                return answer.status
        except urllib.error.HTTPError as refusal:
            with refusal:
                return refusal.code

    assert {route: status(route) for route in PAGES} == dict.fromkeys(PAGES, 200)
    assert {route: status(route, b"{}") for route in ACTIONS} == dict.fromkeys(ACTIONS, 400)
