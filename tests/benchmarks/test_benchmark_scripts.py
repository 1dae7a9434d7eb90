"""The benchmarks start, their cases load, and their page says where the networks come from."""

import re
import runpy
import subprocess
import sys

import pytest
from support import DOCS, ROOT
from support.benchmark_files import BENCHMARKS, THIRD_PARTY
from support.hand_networks import gravity

from scenarios.scenario import load_scenario

SCRIPTS = sorted(
    file.name for file in BENCHMARKS.glob("*.py") if '"__main__"' in file.read_text("utf-8")
)
CASES = sorted(file.relative_to(ROOT).as_posix() for file in BENCHMARKS.glob("cases/**/*.toml"))
PAGE = (DOCS / "benchmarks.md").read_text(encoding="utf-8")
# Runs scripts as if the `benchmarks` extra were not installed. One process pays for the imports.
WITHOUT_EXTRA = """
import runpy, sys
folder, names, *arguments = sys.argv[1:]
sys.modules.update(epyt_flow=None, psutil=None)
sys.path.insert(0, folder)
for name in names.split():
    sys.argv = [name, *arguments]
    try:
        runpy.run_path(f"{folder}/{name}", run_name="__main__")
    except SystemExit as ended:
        if ended.code:
            raise
"""


def run_scripts(names, *arguments, expect):
    command = [sys.executable, "-P", "-c", WITHOUT_EXTRA, BENCHMARKS, names, *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stderr
    return done


def test_each_script_has_help():
    helps = run_scripts(" ".join(SCRIPTS), "--help", expect=0).stdout
    assert re.findall(r"^usage: (\S+)", helps, re.M) == SCRIPTS
    assert len(re.findall(r"^  --networks FOLDER", helps, re.M)) == len(SCRIPTS)


def test_the_page_names_each_script():
    assert [name for name in SCRIPTS if not re.search(f"[/`]{name}", PAGE)] == []


def test_a_missing_package_is_named():
    assert "needs epyt_flow and psutil" in run_scripts("plant_speed.py", expect=2).stderr


@pytest.mark.parametrize("option", [["--networks"], []])
def test_a_missing_network_is_named_with_its_source(option, tmp_path):
    message = run_scripts("planning.py", *option, tmp_path, "--only", "van-zyl", expect=2).stderr
    assert f"van_zyl.inp is not in {tmp_path.resolve()}" in message
    assert "https://github.com/WaterFutures/WaterBenchmarkHub" in message


def test_parts_without_their_network_are_skipped(tmp_path, capsys):
    (tmp_path / "deeper").mkdir()
    (as_published := tmp_path.resolve() / "deeper" / "any-town.inp").touch()
    folder = THIRD_PARTY["DEFAULT_FOLDER"]
    parts = {"own": None, "anytown": folder / "anytown_modified.inp", "ky": folder / "ky16.inp"}
    found = THIRD_PARTY["runnable_parts"](parts, None, tmp_path)
    assert found == {"own": None, "anytown": as_published}
    assert capsys.readouterr().err.startswith("Skipping ky: ky16.inp is not in")


def test_a_consumer_that_is_also_overdosed_counts_as_too_low(tmp_path, monkeypatch):
    pytest.importorskip("psutil")
    monkeypatch.syspath_prepend(BENCHMARKS)
    script = runpy.run_path(str(BENCHMARKS / "chlorine.py"))
    (network := tmp_path / "net.inp").write_text(gravity(quality="R 2\nJ1 0.5\nJ2 0.1"))
    keys = "--set", "chlorine.band=[0.2, 1]", *script["PROTECT"], "--duration", "4h"
    command = script["LoopCommand"]((str(network), *keys, "--transport", "direct"))
    run = script["run_command"](command)
    assert ["rose" in violation["message"] for violation in run["violations"]] == [True]
    assert script["too_low"](run) == {"J2"}


@pytest.mark.parametrize("case", CASES)
def test_each_case_loads(case, network_file):
    network, keys = THIRD_PARTY["named_network"](ROOT / case), {}
    if not str(network).startswith("wntr:"):
        assert network.name in THIRD_PARTY["SOURCES"]
        keys["network"] = str(network_file(network.stem))
    assert load_scenario(ROOT / case, keys).system.actuators


def test_the_page_names_each_closed_loop_case():
    listed = re.findall(r"^\| `(\S+\.toml)` \|", PAGE, re.M)
    assert sorted(listed) == sorted(file.name for file in BENCHMARKS.glob("cases/loop/*"))


def test_the_page_gives_the_source_of_each_network():
    listed = re.findall(r"^\| `(\S+\.inp)` \| (\S+) \| `(\S+)` \| \S+ \|$", PAGE, re.M)
    sources = THIRD_PARTY["SOURCES"].items()
    assert listed == [(name, source.repository, source.path) for name, source in sources]
