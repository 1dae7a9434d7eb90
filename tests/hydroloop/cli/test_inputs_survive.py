"""No result replaces a file that it was made from."""

import json
import os
import tomllib
from pathlib import Path

import pytest
import typer
from support import awkward_case as case

import hydroloop
from hydroloop.cli.commands.compare import compare
from hydroloop.cli.commands.control import control
from hydroloop.cli.commands.init import init
from hydroloop.cli.commands.plan import plan
from hydroloop.cli.commands.plant import plant
from hydroloop.cli.commands.run import run
from hydroloop.cli.commands.study import study
from hydroloop.cli.commands.tags import tags
from scenarios.scoring.input_guard import COMPARE_FILES, PLAN_FILES, RUN_FILES
from twin.errors import InputError

HERE = Path()
PRICES = "time,price\n00:00,0.1\n12:00,0.2\n"
FORECAST = "time,factor\n00:00,1\n12:00,1.1\n"
STUDY = 'scenario = "scenario.toml"\ncontrollers = ["rules"]\nseeds = 1\n'
ENDPOINT = "opc.tcp://127.0.0.1:0/"
COMMANDS = {
    "run": lambda source, **keys: run(
        [source], **{"controller": "rules", "transport": "direct"} | keys
    ),
    "plan": lambda source, **keys: plan(source, evaluations=10, workers=1, **keys),
    "compare": lambda source, **keys: compare(source, "ga", 1, 1, workers=1, **keys),
    "plant": lambda source, **keys: plant(source, ENDPOINT, speed=1e9, **keys),
    "control": lambda source, **keys: control(source, ENDPOINT, **keys),
    "study": lambda source, **keys: study("study.toml", workers=1, **keys),
}


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    """A user's folder, with a scenario.toml and a network in inputs/ as Windows saves it."""
    monkeypatch.chdir(tmp_path)
    Path("inputs").mkdir()
    Path("inputs/town.inp").write_bytes(case.NETWORK.replace("\n", "\r\n").encode("utf-8-sig"))
    scenario = case.SCENARIO.replace("town.inp", "inputs/town.inp").replace("6h", "1h")
    Path("scenario.toml").write_text(f"# My notes.{scenario}", encoding="utf-8")
    Path("standby.py").write_text(f"import helper\n{case.CONTROLLER}", encoding="utf-8")
    Path("helper.py").write_text("GAIN = 1\n")
    Path("study.toml").write_text(STUDY)


def files():
    return {path: path.read_bytes() for path in HERE.rglob("*") if path.is_file()}


def finishes(command, source="scenario.toml", out=HERE, **keys):
    try:
        COMMANDS[command](source, out=out, force=True, **keys)
    except typer.Exit as ended:
        assert ended.exit_code in (0, 1)
    return json.loads((out / "summary.json").read_text(encoding="utf-8"))


def refusal(action, *arguments, **keys):
    """The message of a refusal that left every file as it was."""
    before = files()
    with pytest.raises(InputError) as caught:
        action(*arguments, **keys)
    assert files() == before
    return str(caught.value)


def refused(command, source="scenario.toml", out=HERE, **keys):
    return refusal(COMMANDS[command], source, out=out, force=True, **keys)


@pytest.mark.parametrize("command", ["run", "plan", "compare", "plant", "study"])
def test_results_go_beside_the_inputs_and_leave_them_as_they_were(command):
    before = files()
    finishes(command)
    assert before.items() < files().items()
    assert Path("report.html").is_file()


@pytest.mark.parametrize("command", ["run", "plan", "compare", "plant"])
def test_a_changed_key_is_refused_where_the_folders_scenario_would_deny_it(command):
    assert "would not repeat these results. Name another --out" in refused(command, seed=7)


def test_a_result_folder_runs_again_into_itself():
    out = Path("out")
    first = finishes("run", out=out, seed=7)
    kept = {name: (out / name).stat().st_ino for name in ("scenario.toml", "inputs/town.inp")}
    (out / "summary.json").unlink()

    again = finishes("run", "out/scenario.toml", out, seed=7)

    assert (again["seed"], again["energy_cost"]) == (7, first["energy_cost"])
    assert kept == {name: (out / name).stat().st_ino for name in kept}
    assert "scenario.toml is an input" in refused("run", "out/scenario.toml", out, duration="2h")


def test_an_earlier_result_that_is_no_input_is_overwritten():
    for seed in (7, 8):
        finishes("run", out=Path("out"), seed=seed)
    assert tomllib.loads(Path("out/scenario.toml").read_text(encoding="utf-8"))["seed"] == 8


@pytest.mark.parametrize(
    ("command", "key", "name"),
    [
        ("run", "tariff.file", "schedule.csv"),
        ("run", "control.forecast", "log.csv"),
        ("plant", "tariff.file", "timeseries.csv"),
        ("plan", "control.forecast", "schedule.csv"),
        ("compare", "tariff.file", "runs.csv"),
        ("study", "tariff.file", "runs.csv"),
        ("control", "tariff.file", "plans.csv"),
    ],
)
def test_a_series_with_a_results_name_is_refused(command, key, name):
    Path(name).write_text(PRICES if key == "tariff.file" else FORECAST)
    message = refused(command, assignments=[f"{key}={name}"])
    assert message == f"{name} is an input, and no result may replace it. Name another --out."


def test_a_series_with_the_name_of_another_commands_result_is_no_obstacle():
    Path("log.csv").write_text(PRICES)
    Path("scenario.toml").rename("town.toml")
    finishes("plan", "town.toml", assignments=["tariff.file=log.csv"])
    assert Path("log.csv").read_text() == PRICES


def test_the_copy_of_one_network_does_not_replace_the_other():
    Path("town.inp").write_text(case.NETWORK.replace("14 120", "14 110"), encoding="utf-8")
    message = refused("run", "town.inp", assignments=["plant.network=inputs/town.inp"])
    assert message.startswith(f"{Path('inputs/town.inp')} is an input")


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("file", ["scenario.toml", "inputs/town.inp", "standby.py", "helper.py"])
def test_an_input_is_known_behind_a_link(link, file):
    Path("out").mkdir()
    link(Path(file).absolute(), "out/log.csv")
    message = refused("run", out=Path("out"), controller="standby.py:Standby")
    assert f"is the input {Path(file).absolute()}" in message


@pytest.mark.parametrize("out", ["inputs/..", "new/..", "link"])
def test_the_folder_is_known_by_any_name(out):
    Path("link").symlink_to(HERE.absolute())
    assert "is an input" in refused("run", out=Path(out), seed=7)
    assert "already holds" in refusal(COMMANDS["run"], "scenario.toml", out=Path(out))
    before = files()
    finishes("run", out=Path(out))
    assert before.items() < files().items()


def test_an_input_is_known_in_other_letter_case_where_that_is_the_same_file():
    Path("LOG.csv").write_text(PRICES)
    if not Path("log.csv").exists():
        pytest.skip("this file system tells letter case apart")
    assert "no result may replace" in refused("run", assignments=["tariff.file=LOG.csv"])


def test_one_scenarios_results_do_not_replace_another_scenario():
    finishes("run", out=Path("out/town"))
    Path("scenario.toml").rename("town.toml")
    sources = ["town.toml", "out/town/scenario.toml"]
    assert "is an input" in refusal(run, sources, "rules", out=Path("out"), force=True)


@pytest.mark.parametrize("file", ["scenario.toml", "new/../inputs/town.inp", "standby.py"])
def test_junit_does_not_replace_an_input(file):
    message = refused("run", out=Path("out"), controller="standby.py", junit=Path(file))
    assert "Name another --junit" in message
    assert not Path("out").exists()


def test_the_logs_of_control_do_not_replace_the_tag_map():
    tags("scenario.toml", Path("commands.csv"))
    assert "commands.csv is an input" in refused("control", tags=Path("commands.csv"))


def test_a_studys_results_do_not_replace_its_file():
    Path("summary.json").symlink_to("study.toml")
    assert "is the input" in refused("study")


def test_init_and_tags_do_not_replace_what_they_read():
    os.link("inputs/town.inp", "town.toml")
    assert "is the input" in refusal(init, "inputs/town.inp", Path("town.toml"), force=True)
    assert "is an input" in refusal(tags, "scenario.toml", Path("scenario.toml"), force=True)


def test_the_command_refuses_with_status_2(cli):
    done = cli("run", "scenario.toml", "--out", ".", "--force", "--seed", 7, expect=2)
    assert "Error: scenario.toml is an input" in done.stderr


@pytest.mark.parametrize(
    "make",
    [
        lambda scenario: hydroloop.run(scenario, "rules", transport="direct"),
        lambda scenario: hydroloop.plan(scenario, time_limit="1s"),
        lambda scenario: hydroloop.compare(scenario, methods="ga", seeds=1, evaluations=9),
    ],
    ids=["run", "plan", "compare"],
)
def test_save_keeps_the_inputs_from_any_working_folder(make, monkeypatch, tmp_path):
    scenario, before = hydroloop.load("scenario.toml"), files()
    same, changed = make(scenario), make(scenario.change({"seed": 7}))

    monkeypatch.chdir("inputs")
    assert same.save(tmp_path, force=True).is_file()
    assert "Save to another folder." in refusal(changed.save, tmp_path, force=True)

    monkeypatch.chdir(tmp_path)
    assert before.items() < files().items()


def test_save_keeps_a_controller_and_a_studys_series():
    Path("runs.csv").write_text(PRICES)
    runs = hydroloop.study("study.toml", {"tariff.file": "runs.csv"}, out="study", workers=1)
    assert "runs.csv is an input" in refusal(runs.save, ".", force=True)

    Path("log.csv").symlink_to("standby.py")
    one = hydroloop.run("scenario.toml", "standby.py", transport="direct")
    assert "standby.py" in refusal(one.save, ".", force=True)


@pytest.mark.parametrize("file", ["o/../o/summary.json", "o/inputs/two-source.inp"])
def test_junit_may_not_replace_a_result(cli, file):
    options = ("--controller", "rules", "--out", "o", "--junit", file, "--force")
    assert "one of the run's result files" in cli("run", "two-source", *options, expect=2).stderr


def test_the_guard_knows_every_file_that_is_written_and_none_goes_stale(tmp_path):
    scenario = hydroloop.load("two-source", {"duration": "1h", "control.effort": 0.01})
    results = {
        RUN_FILES: hydroloop.run(scenario, "rules", transport="direct"),
        PLAN_FILES: hydroloop.plan(scenario, method="milp"),
        COMPARE_FILES: hydroloop.compare(scenario, methods="ga", seeds=1, evaluations=40),
    }
    for number, (names, result) in enumerate(results.items()):
        written = result.save(tmp_path / str(number)).parent.iterdir()
        assert {path.name for path in written} == {*names, "scenario.toml", "inputs"}

    bare = scenario.change({"boosters": {}, "chlorine": {}})
    hydroloop.run(bare, "rules", transport="direct").save(tmp_path / "0", force=True)
    assert not (tmp_path / "0" / "consumers.csv").exists()
