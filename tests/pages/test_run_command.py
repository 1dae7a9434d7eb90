import json
import re

import awkward_case as case
import pytest
import typer

from hydroloop.commands.run import run
from hydroloop.saving import results_folder
from twin.errors import InputError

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


def test_json_is_alone_on_stdout_even_if_the_controller_prints(cli, tmp_path):
    case.write(tmp_path)

    done = cli("run", "town.toml", *STANDBY, "--json", "--out", "out")

    assert json.loads(done.stdout) == json.loads((tmp_path / "out" / "summary.json").read_text())
    assert "thinking aloud" in done.stderr


def test_scenarios_of_one_name_get_a_folder_each_and_one_json(tmp_path, capsys):
    source = str(case.write(tmp_path))

    with pytest.raises(typer.Exit):
        run([source, source], "rules", "direct", out=tmp_path / "out", as_json=True, duration="1h")

    assert len(json.loads(capsys.readouterr().out)["runs"]) == 2
    assert {path.parent.name for path in tmp_path.glob("out/*/report.html")} == {"town-1", "town-2"}


@pytest.mark.parametrize("out", [(), ("--out", "new/deep")])
def test_a_run_that_fails_to_start_leaves_no_folder(cli, tmp_path, out):
    case.write(tmp_path)
    broken = (
        case.CONTROLLER + "\n    def __init__(self, twin):\n        raise OSError('no licence')\n"
    )
    (tmp_path / "standby.py").write_text(broken)

    done = cli("run", "town.toml", "town.toml", *STANDBY, "--json", *out, expect=3)

    assert "no licence" in done.stderr
    assert done.stdout == ""
    assert [path for path in tmp_path.iterdir() if path.is_dir()] == []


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
