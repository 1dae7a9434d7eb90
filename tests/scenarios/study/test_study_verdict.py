"""A study judges each run as `run` does."""

import pytest
from support.hand_networks import LEVEL_CONTROLS, pumped

import hydroloop
from hydroloop.report.study import words

CONTROLLERS = """
class Chatter:
    def step(self, readings):
        return {"Pump.P.RunCmd": readings["Plant.Time"] % 1500 < 600}

class Starve:
    def step(self, readings):
        return {"Pump.P.RunCmd": readings["Plant.Time"] < 3600}
"""
SCENARIO = """
network = "net.inp"
duration = "24h"
pumps.P.max_starts = 4
plant = { interlocks = false, noise.demand = 0.05 }
expect.bill_saving = { min = -1 }
"""
STUDY = (
    'scenario = "town.toml"\nseeds = 2\ncontrollers = ["my.py:Chatter", "my.py:Starve", "rules"]'
)


def test_rows_and_the_headline_hold_the_runs_own_verdict(tmp_path, conduct, monkeypatch):
    files = {"my.py": CONTROLLERS, "town.toml": SCENARIO, "s.toml": STUDY}
    for name, text in (files | {"net.inp": pumped(controls=LEVEL_CONTROLS)}).items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)

    study = conduct(tmp_path / "s.toml", tmp_path / "out")

    for row in study.rows[:3]:
        run = hydroloop.run("town.toml", row["controller"], transport="direct")
        verdict = [str(said).lower() for said in (not run.limits_kept, run.passed)]
        assert [row["broke_limit"], row["passed"]] == verdict
        assert (row["worst_violation"], row["caveats"]) == (
            "".join(run.violations[:1]),
            " ".join(run.caveats),
        )
        for name in ("bill", "bill_saving", "switching_violations", "storage_change_m3"):
            assert float(row[name]) == pytest.approx(run.figures[name], abs=1e-12)
    chatter, starve, _ = study.rows[:3]
    # 58 cycles begin in a day, and the pump already runs for the first.
    assert (chatter["switching_violations"], chatter["passed"]) == ("53", "true")
    assert "more water went unserved" in starve["reason"]
    assert words.headline(study.summary) == "Of 6 runs, 2 missed an expectation; 4 broke a limit"
    limits, cost, *_, unfair = words.findings(study.summary)
    assert limits.startswith("Broke a limit: my.py:Chatter in 2 of 2 runs;") and "bill" in cost
    assert "no fair comparison" in unfair and "2 runs of my.py:Starve" in unfair
    assert study.summary["cells"][0]["probabilities"]["switching_limit"]["count"] == 2
