"""What a run's report leads with, in Chromium."""

from dataclasses import replace

import pytest
from support.hand_networks import HOUR, LEVEL_CONTROLS, gravity, judged, pumped

from hydroloop.result_files import save_run

TILES = """() => [...document.querySelectorAll('.tile')].map(tile =>
    [tile.dataset.sign ?? '', ...[...tile.children].map(part => part.textContent)])"""
# Ten junctions in a row, each 1 m higher than the last, with an hour's travel to the first.
ROW = gravity(
    junctions="\n".join(f"<b>{n} {n} 1" for n in range(10)),
    pipes="A R <b>0 1145.916 200 130\n"
    + "\n".join(f"B{n} <b>{n} <b>{n + 1} 100 200 130" for n in range(9)),
)


@pytest.fixture
def report(tmp_path, open_report):
    def show(result):
        save_run(result, tmp_path)
        seen = open_report(tmp_path / "report.html")
        seen.assert_figures_match(tmp_path / "summary.json")
        return seen.page

    return show


def number(text):
    return float(text.split()[-1].replace(",", "").rstrip("%"))


def test_the_bill_leads_and_its_tiles_add_up(report):
    keys = {"costs.water.R": 0.3, "tariff": {"price": 0.1, "demand_charge": 1}, "duration": "2d"}

    def control(time_s, _):
        return {"Pump.P.RunCmd": time_s % (6 * HOUR) < 2.5 * HOUR}

    page = report(judged(pumped(controls=LEVEL_CONTROLS), keys, control))

    saving, bill, cost, stored = page.evaluate(TILES)[:4]
    assert [tile[:2] for tile in (saving, bill, cost)] == [
        ["", "Bill saving"],
        ["", "Bill"],
        ["=", "Operating cost"],
    ]
    assert stored[0] == "+" and abs(number(stored[2])) > 10
    for part in (2, 3):
        assert number(bill[part]) == pytest.approx(number(cost[part]) + number(stored[part]), 1e-9)
    assert number(saving[2]) == pytest.approx(
        100 - 100 * number(bill[2]) / number(bill[3]), abs=0.06
    )


def test_the_worst_breach_is_named_and_its_chart_comes_first(report):
    # Nine gauges make a choice, from which the worst is taken and the next is picked by its link.
    limits = {"pressure": {f"<b>{n}": [41, 60] for n in range(1, 10)}, "flow": {"A": [0, 20]}}
    fire = {"type": "demand", "at": "1h", "for": "1h", "factor": 2.5}
    page = report(
        judged(ROW, {"limits": limits, "events": [fire], "duration": "3h"}, lambda *_: {})
    )

    first = page.locator("#verdict p").first
    assert first.text_content().startswith("The pressure at <b>9 fell to ")
    assert " m at 01:" in first.text_content()
    chart = page.locator(".chart").first
    assert chart.locator("h3").text_content() == "Pressure at <b>9"
    assert first.locator("a").get_attribute("href") == f"#{chart.get_attribute('id')}"
    page.locator("#verdict a").nth(1).click()
    assert page.locator(".chart:target h3").text_content() == "Flow in A"
    assert page.locator("b").count() == 0


def test_a_link_picks_its_chart_from_a_choice(report):
    flows = {"A": [0, 5]}
    pressures = {f"<b>{n}": [0, 60] for n in range(9)} | {"<b>9": [40, 60]}
    fire = {"type": "demand", "at": "1h", "for": "1h", "factor": 2.5}
    keys = {"limits": {"flow": flows, "pressure": pressures}, "events": [fire], "duration": "3h"}
    page = report(judged(ROW, keys, lambda *_: {}))

    page.locator(".choice select").select_option(label="Pressure at <b>3")
    page.locator("#verdict p", has_text="The pressure at <b>9").locator("a").click()

    assert page.locator(".chart:target:visible h3").text_content() == "Pressure at <b>9"


def test_the_map_shows_each_consumers_chlorine(report):
    chlorine = {"band": [0.2, 1], "bulk_decay": 12, "protect": "consumers"}
    result = judged(ROW, {"chlorine": chlorine, "warm_up": "6h", "duration": "8h"}, lambda *_: {})
    page = report(replace(result, baseline_record=None))

    # Water takes 1 + 0.87 × Σ 1/k hours for k from 9 down, and 0.2 mg/L is left after 3.2 h.
    assert page.locator(".map .consumer.in").count() == 9
    assert page.text_content(".map .consumer.below title").startswith("Consumer <b>9\n0.17")
    assert page.get_attribute(".map .flagged", "data-key") == "node:<b>9"
    assert "Below the band" in page.text_content(".map .key")
    assert page.locator(".chart h3").first.text_content() == "Chlorine at the consumers"
    assert page.locator("b").count() == 0
