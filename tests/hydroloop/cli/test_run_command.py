import json
import re
from pathlib import Path

import pytest
import typer
from support import awkward_case as case

from controller.loop.replan import Replanner
from hydroloop.cli.commands.run import run
from hydroloop.result_files import results_folder
from twin.errors import InputError, RunError

STANDBY = ("--controller", "standby.py:Standby", "--transport", "direct")


def test_a_run_shows_its_progress_and_ends_with_the_summarys_figures(cli, tmp_path):
    case.write(tmp_path, "[expect]\npump_starts = { max = 3 }").rename(tmp_path / "[red]town.toml")

    done = cli("run", "[red]town.toml", *STANDBY)

    (folder,) = (tmp_path / "results").iterdir()
    summary = json.loads((folder / "summary.json").read_text())
    assert re.search(r"\[red\]town .* 100%", done.stderr)
    assert str(folder.relative_to(tmp_path) / "report.html") in done.stderr
    costs = re.search(r"Energy cost +(\S+) +(\S+)", done.stdout).groups()
    assert costs == tuple(f"{of['energy_cost']:.2f}" for of in (summary, summary["baseline"]))
    assert re.search(r"pump_starts +at most 3 +0 +pass", done.stdout)


def test_json_is_alone_on_stdout_even_if_the_controller_prints(tmp_path, capsys):
    source, controller = str(case.write(tmp_path)), f"{tmp_path / 'standby.py'}:Standby"

    with pytest.raises(typer.Exit):
        run([source], controller, "direct", out=tmp_path / "out", as_json=True)

    printed = capsys.readouterr()
    assert json.loads(printed.out) == json.loads((tmp_path / "out" / "summary.json").read_text())
    assert "thinking aloud" in printed.err


def test_a_run_whose_every_solve_failed_says_so_and_why(tmp_path, monkeypatch, capsys):
    def fail(*_):
        raise MemoryError("no room")

    monkeypatch.setattr(Replanner, "solve", fail)

    with pytest.raises(typer.Exit):
        run(["two-source"], transport="direct", out=tmp_path, as_json=True, duration="1h")

    warning = "Warning: Every attempt to plan failed.*own controls.*MemoryError: no room"
    assert re.search(warning, capsys.readouterr().err)
    assert "never had a plan" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_scenarios_of_one_name_get_a_folder_each_and_one_json(tmp_path, capsys):
    source = str(case.write(tmp_path))

    with pytest.raises(typer.Exit):
        run([source, source], "rules", "direct", out=tmp_path / "out", as_json=True, duration="1h")

    assert len(json.loads(capsys.readouterr().out)["runs"]) == 2
    assert {path.parent.name for path in tmp_path.glob("out/*/report.html")} == {"town-1", "town-2"}


@pytest.mark.parametrize("out", [None, Path("new/deep")])
def test_a_run_that_fails_to_start_leaves_no_folder(tmp_path, monkeypatch, capsys, out):
    monkeypatch.chdir(tmp_path)
    case.write(tmp_path)
    broken = (
        case.CONTROLLER + "\n    def __init__(self, twin):\n        raise OSError('no licence')\n"
    )
    (tmp_path / "standby.py").write_text(broken)

    with pytest.raises(RunError, match="no licence"):
        run(["town.toml", "town.toml"], "standby.py:Standby", "direct", out=out, as_json=True)

    assert capsys.readouterr().out == ""
    assert [path for path in tmp_path.iterdir() if path.is_dir()] == []


def watch(folder, duration):
    """The exit status and the summary."""
    controller, out = f"{folder / 'standby.py'}:Standby", folder / "out"
    options = {"watch": True, "speed": 3000, "port": 0, "out": out, "duration": duration}
    with pytest.raises(typer.Exit) as ending:
        run([str(folder / "town.toml")], controller, **options)
    return ending.value.exit_code, json.loads((out / "summary.json").read_text(encoding="utf-8"))


def test_a_watched_run_that_finishes_is_scored_beside_its_baseline(tmp_path):
    case.write(tmp_path)

    status, summary = watch(tmp_path, "1h")

    assert (status, summary["simulated_hours"]) == (0, 1)
    assert summary["controller"].endswith("standby.py:Standby")
    assert summary["energy_kwh"] == pytest.approx(summary["baseline"]["energy_kwh"])


def test_a_controller_that_fails_ends_a_watched_run_with_its_results(tmp_path, capsys):
    case.write(tmp_path)
    (tmp_path / "standby.py").write_text(case.CONTROLLER.replace('"thinking aloud"', "1 / 0"))

    status, summary = watch(tmp_path, "30d")

    assert status == 3
    assert "ZeroDivisionError" in capsys.readouterr().err
    assert "standby.py" in summary["stopped_by"]


def test_a_folder_that_was_there_before_stays(tmp_path):
    (tmp_path / "mine").mkdir()
    with results_folder(tmp_path / "mine", "name"):
        pass
    assert (tmp_path / "mine").is_dir()


@pytest.mark.parametrize(
    ("sources", "options", "message"),
    [
        (1, {"speed": 60}, "belong to --watch"),
        (1, {"watch": True, "speed": 0}, "above 0"),
        (1, {"watch": True, "transport": "direct"}, "needs OPC UA"),
        (2, {"watch": True}, "one scenario at a time"),
    ],
)
def test_options_that_do_not_go_together_are_refused(sources, options, message):
    with pytest.raises(InputError, match=message):
        run(["two-source"] * sources, **options)
