"""Scenarios as tests."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

from hydroloop.cli.junit import check_junit_target, to_junit
from scenarios.run.closed_loop import run_scenario
from scenarios.scenario import load_scenario
from twin.errors import InputError

HEAD = 'network = "net.inp"\nduration = "2h"\n[expect]\n'
QUICK = ("--controller", "rules", "--transport", "direct")


def verdicts(expect):
    Path("s.toml").write_text(HEAD + expect)
    result = run_scenario(load_scenario("s.toml"), "rules", "direct")
    assert result.passed == all(verdict.passed for verdict in result.verdicts)
    return [verdict.passed for verdict in result.verdicts]


@pytest.mark.parametrize(
    ("expect", "passed"),
    [
        ("local_mode_hours = { min = 2, max = 2 }", True),
        ("local_mode_hours = { min = 2.001 }", False),
        ("local_mode_hours = { max = 1.999 }", False),
        ("baseline.local_mode_hours = { max = 1 }", False),
        ('"baseline.local_mode_hours" = { max = 2 }', True),
        ("saving = { min = 0.01 }", False),
        ("chlorine_mae = { max = 100 }", False),
    ],
)
def test_bounds_are_inclusive_and_a_missing_figure_fails(folder, expect, passed):
    assert verdicts(expect) == [passed]


def test_several_scenarios_give_a_table_junit_and_exit_1(folder, cli):
    Path("good.toml").write_text(HEAD + "unserved_m3 = { max = 0 }")
    Path("R&D.toml").write_text(HEAD + "unserved_m3 = { max = 0 }\nenergy_kwh = { max = 1 }")
    done = cli(
        "run", "R&D.toml", "good.toml", *QUICK, "--out", "o", "--junit", "ci/j.xml", expect=1
    )
    rows = [line.split() for line in done.stdout.splitlines()]
    assert [row[:2] for row in rows if "FAIL" in row] == [["R&D", "energy_kwh"]]
    assert sum("pass" in row for row in rows) == 2
    root = ElementTree.parse("ci/j.xml").getroot()
    assert [root.get(name) for name in ("tests", "failures", "errors")] == ["3", "1", "0"]
    assert [suite.get("name") for suite in root] == ["R&D", "good"]
    assert "expected at most 1" in root.find(".//failure").get("message")
    passed = [
        json.loads(Path("o", n, "summary.json").read_text())["passed"] for n in ("R&D", "good")
    ]
    assert passed == [False, True]


def test_a_run_that_ends_early_is_a_junit_error(folder):
    Path("s.toml").write_text(HEAD + "unserved_m3 = { max = 0 }")
    Path("my.py").write_text("class A:\n  def step(self, readings): raise OSError('<\\x1b>')")
    result = run_scenario(load_scenario("s.toml"), "my.py:A", "direct")
    root = ElementTree.fromstring(to_junit([result]))
    assert "my.py, line 2" in root.find(".//error").get("message")
    assert root.find(".//system-out").text.startswith("The run ended early")
    assert root.find(".//property").get("value") == "false"
    # What held for a part of the run has not passed.
    assert all(len(case) for case in root.iter("testcase"))
    assert not any(verdict.passed for verdict in result.verdicts)


def test_no_earlier_junit_report_outlives_a_controller_that_cannot_start(folder, cli):
    Path("j.xml").write_text(to_junit([]))
    Path("my.py").write_text(
        "class A:\n  def __init__(self): 1 / 0\n  def step(self, r): return {}"
    )
    options = ("--controller", "my.py:A", "--transport", "direct", "--junit", "j.xml")
    cli("run", "net.inp", *options, expect=3)
    assert ElementTree.parse("j.xml").getroot().get("errors") == "1"


def test_junit_replaces_its_own_report_and_no_other_file(folder):
    Path("old.xml").write_text(to_junit([]))
    check_junit_target(Path("old.xml"), force=False)
    with pytest.raises(InputError, match="no JUnit report"):
        check_junit_target(Path("net.inp"), force=False)
    for force in (False, True):
        with pytest.raises(InputError, match="is a folder"):
            check_junit_target(folder, force)
    with pytest.raises(InputError, match="not a folder"):
        check_junit_target(Path("net.inp/j.xml"), force=False)
