"""However a file is damaged, there is a result or a message that names it."""

import contextlib
import copy
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios.loading.diagnostics import all_keys
from scenarios.loading.inputs import read_inputs
from scenarios.loading.source import BUNDLED, ScenarioSource
from scenarios.run.closed_loop import run_scenario
from scenarios.scenario import build_scenario, load_scenario
from scenarios.scoring.result_files import scenario_files, to_json
from scenarios.settings import ScenarioSettings
from twin.errors import InputError, RunError

NETWORK = (BUNDLED / "two-source.inp").read_text(encoding="utf-8")
EVENTS = """
[[events]]
type = "leak"
at = "10min"
node = "w4"
flow = 3
[[events]]
type = "sensor"
at = "0s"
tag = "Tank.w3.Level"
mode = "bias"
value = 1
"""
SCENARIO = (BUNDLED / "two-source.toml").read_text(encoding="utf-8") + EVENTS
SERIES = [
    "time,price,demand\n00:00,0.1,40\n07:00,0.25,60\n22:00,0.1,30\n",
    "Date;Time;Price;Factor\n" + "".join(f"01/03/2026;{h}:00;0,{h};1\n" for h in range(0, 24, 4)),
    "time_s,price,demand (L/s)\n0,1,2\n3600,2,3\n7200,3,4\n",
    "timestamp,price,factor\n2026-01-01T00:00+01:00,1,1\n2026-01-01T12:00+01:00,2,1\n",
    "Date,Hour Ending,Area,Price (EUR/MWh),Demand m3\n"
    + "".join(f"25.10.2026,{hour},DK1,{hour},9\n" for hour in range(1, 26)),
    "In p/kWh\nfrom,to,price,factor\n2026-01-01 00:00,2026-01-01 06:00,12,1\nAverage,,12,1\n",
]
SCRAPS = [*"\n\r\t ,;.:=-#\"'[]{}\\/0159e\0é²٣\ufeff\xa0", "nan", "inf", "1e308", "9" * 30, "24:00"]


@st.composite
def mangled(draw, texts):
    text = draw(st.sampled_from(texts))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        end = start + draw(st.sampled_from([0, 0, 1, 1, 2, 5, 30, len(text)]))
        scrap = draw(st.sampled_from(["", text[start:end] * 2, *SCRAPS]))
        text = text[:start] + scrap + text[end:]
    return text


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mangled")
    (folder / "two-source.inp").write_text(NETWORK, encoding="utf-8")
    return folder


def runs_or_is_refused(load, name):
    try:
        scenario = load()
    except InputError as error:
        assert name in str(error)
        return
    assert tomllib.loads(scenario_files(scenario)["scenario.toml"])["network"]
    plant = scenario.settings.plant
    if scenario.settings.duration_s <= 100 * plant.step_s:
        with contextlib.suppress(RunError):
            assert to_json(run_scenario(scenario, "rules", "direct").summary())


@settings(max_examples=150)
@given(mangled([SCENARIO]), st.sampled_from(["utf-8", "utf-16", "cp1252"]))
def test_a_mangled_scenario(home, text, encoding):
    (home / "s.toml").write_bytes(text.encode(encoding, errors="replace"))
    runs_or_is_refused(lambda: load_scenario(home / "s.toml", {"duration": "30min"}), "s.toml")


@settings(max_examples=150)
@given(mangled([NETWORK]))
def test_a_mangled_network(home, text):
    (home / "n.inp").write_bytes(text.encode())
    runs_or_is_refused(lambda: load_scenario(home / "n.inp", {"duration": "30min"}), "n.inp")


SCALARS = st.sampled_from(
    [0, 1, -1, 0.5, 1e-300, 1e12, 10**30, math.inf, math.nan, True, "", "w4", "1s", "3660d", "7:00"]
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["type", "min", "w3", "baseline"]), inner, max_size=2)
    ),
    max_leaves=3,
)
KEYS = sorted(
    {
        ".".join(parts[:length])
        for key in all_keys(ScenarioSettings)
        for name in ("w3", "P1", "baseline")
        for parts in [key.replace("<id>", name).replace("<n>", "0").split(".")]
        for length in range(1, len(parts) + 1)
    }
)
DATA = tomllib.loads(SCENARIO) | {"duration": "30min"}


@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=2))
def test_any_value_under_any_key(keys):
    source = ScenarioSource(
        "s", "s.toml", copy.deepcopy(DATA), Path(), files={"two-source.inp": NETWORK}
    )
    try:
        changed = source.with_keys(keys)
    except InputError as error:
        assert any(str(error).split(".")[0] == key.split(".")[0] for key in keys)
        return
    runs_or_is_refused(lambda: build_scenario(changed), "s.toml")


@settings(max_examples=500)
@given(mangled(SERIES), st.sampled_from(["tariff.file", "control.forecast"]))
def test_a_mangled_series(text, key):
    data, files = {"network": "n.inp", "duration": "1h"}, {"n.inp": NETWORK, "x.csv": text}
    source = ScenarioSource("s", "s.toml", data, Path(), files=files).with_keys({key: "x.csv"})
    try:
        inputs = read_inputs(source)
    except InputError as error:
        assert str(error).startswith("x.csv")
        return
    series = inputs.prices or inputs.forecast
    assert np.isfinite(series.means(np.arange(0, 200_000, 1800))).all()
