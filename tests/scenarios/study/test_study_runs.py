"""What a study finds, and what becomes of runs that go wrong."""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

import pytest

from scenarios.study.execution.pool import LocalPool

DEMAND = "plant.mismatch.demand"
WAYWARD = """
import os, time

class Twin:
    holds_control = False
    def step(self, readings): return {}

class Raises:
    def step(self, readings): raise ValueError("no\\nluck")

class Hangs:
    def step(self, readings):
        while True: time.sleep(1)

class Crashes:
    def step(self, readings): os._exit(7)

class Slow:
    def step(self, readings): time.sleep(0.25)
"""


@pytest.fixture
def study(tmp_path, conduct):
    def run(text, pool=None):
        (tmp_path / "w.py").write_text(WAYWARD)
        (tmp_path / "s.toml").write_text(f'scenario = "two-source"\n{text}')
        return conduct(tmp_path / "s.toml", tmp_path / "out", pool)

    return run


def test_the_summary_agrees_with_the_rows(reference):
    for cell in reference.summary["cells"]:
        rows = [
            row
            for row in reference.rows
            if (float(row[DEMAND]), row["controller"])
            == (cell["values"][DEMAND], cell["controller"])
        ]
        costs = [float(row["energy_cost"]) for row in rows]
        # With two runs, t(0.975, 1) = 12.706 and the standard error is half their distance.
        mean, reach = statistics.mean(costs), 12.7062 * abs(costs[0] - costs[1]) / 2
        expected = {"value": mean, "low": mean - reach, "high": mean + reach}
        assert cell["figures"]["energy_cost"]["mean"] == pytest.approx(expected, abs=1e-3)
        failures = cell["probabilities"]["failure"]
        assert failures["count"] == sum(row["passed"] == "false" for row in rows)
        assert failures["runs"] == len(rows) == 2


def test_the_breaking_point_is_where_a_full_grid_begins_to_fail(
    reference, project, conduct, tmp_path
):
    text = (project / "study.toml").read_text().partition("[breaking_point]")[0]
    (project / "full.toml").write_text(text.replace("[1.0, 2.0]", "[1, 2, 3, 4, 5, 6]"))
    rows = conduct(project / "full.toml", tmp_path).rows
    assert len(reference.summary["breaking_points"]) == 2
    for point in reference.summary["breaking_points"]:
        failed = [
            r for r in rows if (r["controller"], r["passed"]) == (point["controller"], "false")
        ]
        first = min(int(row[DEMAND]) for row in failed)
        assert (point["finding"], point["holds_to"], point["fails_at"]) == (
            "found",
            first - 1,
            first,
        )


@pytest.mark.skipif(os.name == "nt", reason="the command is for PowerShell there")
def test_a_shell_replays_a_row_from_any_folder(reference, tmp_path):
    row = next(r for r in reference.rows if r["passed"] == "false" and r["controller"] != "rules")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        f"{row['replay']} --json",
        shell=True,
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1, done.stderr
    summary = json.loads(done.stdout)
    for figure in ("energy_cost", "level_violation_hours", "saving"):
        assert summary[figure] == float(row[figure])


def test_controllers_meet_the_same_noise_and_each_baseline_runs_once(study):
    submitted = []

    class Counting(LocalPool):
        def submit(self, name, job):
            submitted.append(job.controller)
            super().submit(name, job)

    found = study(
        f"""controllers = ["w.py:Twin", "rules"]
        seeds = [3, 7]
        set.duration = "2h"
        [vary]
        {DEMAND} = [0.5, 2.0]
        plant.noise.pressure = [0.1, 0.2]
        """,
        Counting(1),
    )
    assert submitted.count("rules") == submitted.count("w.py:Twin") == 8
    costs = {(r[DEMAND], r["seed"], r["storage_adjusted_cost"]) for r in found.rows}
    assert len(costs) == 4 == len({cost for *_, cost in costs})
    for pair in found.summary["differences"]:
        assert pair["figures"]["storage_adjusted_cost"]["value"] == 0
    ranked = found.summary["sensitivity"]["rules"]["storage_adjusted_cost"]
    assert ranked["most"] == DEMAND
    assert ranked["shares"]["plant.noise.pressure"] == pytest.approx(0, abs=1e-12)


def test_of_sampled_keys_only_one_with_an_effect_matters(study):
    sampled = f"""controllers = ["rules"]
        samples = 25
        set.duration = "1h"
        [sample]
        plant.noise.pressure = {{ uniform = [0, 1] }}
        {DEMAND} = {{ uniform = [0.5, 2] }}
        plant.mismatch.pump_efficiency = {{ uniform = [0.95, 0.950001] }}
        """
    ranked = study(sampled).summary["sensitivity"]["rules"]["storage_adjusted_cost"]
    assert ranked["most"] == DEMAND
    assert ranked["shares"][DEMAND] > 0.8 > 0.3 > ranked["shares"]["plant.noise.pressure"]


def test_runs_that_raise_or_crash_become_failed_rows(study):
    found = study('controllers = ["w.py:Raises", "w.py:Crashes", "w.py:Twin"]\nset.duration = "1h"')
    raised, crashed, sound = found.rows
    assert [row["status"] for row in found.rows] == ["error", "crashed", "ok"]
    assert "w.py, line 9" in raised["reason"] and "ValueError: no luck" in raised["reason"]
    assert "status 7" in crashed["reason"]
    assert (raised["energy_cost"], sound["saving"]) == ("", "0.0")
    for cell, failed in zip(found.summary["cells"], (1, 1, 0), strict=True):
        assert cell["unfinished"] == cell["probabilities"]["failure"]["value"] == failed
        assert cell["probabilities"]["level_limit"]["value"] == failed
        assert cell["figures"]["energy_cost"]["runs"] == 1 - failed
    assert not found.summary["passed"]


def test_a_hung_run_is_ended_but_a_slow_one_is_not(study):
    found = study(
        'controllers = ["w.py:Hangs", "w.py:Slow"]\ntimeout = "4s"\nset.duration = "90min"',
        LocalPool(2),
    )
    assert [row["status"] for row in found.rows] == ["timeout", "ok"]
    assert float(found.rows[1]["seconds"]) > 4


def test_a_search_alone_goes_downward_and_falls_back_on_the_limits(study):
    summary = study(
        """controllers = ["rules"]
        set.duration = "1h"
        [breaking_point]
        key = "limits.level.w3.1"
        from = 6
        to = 2
        step = 1
        """
    ).summary
    # The tank starts at 3.5 m and gains less than half a metre in the hour.
    (point,) = summary["breaking_points"]
    assert (point["criterion"], point["holds_to"], point["fails_at"]) == ("any_limit", 4, 3)


def test_a_study_varies_the_fields_troubles(study):
    found = study(
        'controllers = ["tariff-rules"]\nseeds = 1\n[set]\nduration = "12h"\n'
        'events = [{type = "link-loss", at = "0h", probability = 0},'
        ' {type = "hand", at = "1h", pump = "P4", state = "off"}]\n'
        '[vary]\n"events.0.probability" = [0, 0.7]\n"events.1.state" = ["off", "on"]\n'
        '"plant.actuator_delay" = ["0s", "4min"]'
    )
    assert len({row["energy_cost"] for row in found.rows}) == 8
