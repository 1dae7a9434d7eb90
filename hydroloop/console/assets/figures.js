// The figures at the top of the page: the cost so far, the price, the power and the plan's state.
class KeyFigures {
  static NAMED_AT_MOST = 6;
  static ROUGH_FROM = 0.05;

  static number(value, decimals) {
    return value.toLocaleString("en-GB", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  }

  static price(value) {
    return Number(value.toPrecision(4)).toLocaleString("en-GB", { minimumFractionDigits: 2, maximumFractionDigits: 10 });
  }

  static some(names) {
    const more = names.length - KeyFigures.NAMED_AT_MOST;
    return names.slice(0, KeyFigures.NAMED_AT_MOST).join(", ") + (more > 0 ? ` and ${more} more` : "");
  }

  show(state) {
    const pumps = state.tariff.rates.flatMap((rate) => rate.pumps);
    $("#figures").hidden = !pumps.length && !state.plan;
    for (const id of ["#cost", "#price", "#power"]) $(id).hidden = !pumps.length;
    $("#planning").hidden = !state.plan;
    if (state.plan) this.showPlan(state);
    if (!pumps.length) return;
    this.showCost(state);
    this.showPrice(state);
    this.showPower(pumps, state.values);
  }

  set(id, value, detail, doubtful = false) {
    setText($(`${id} .value`), value);
    setText($(`${id} .detail`), detail);
    $(id).classList.toggle("doubtful", doubtful);
  }

  showCost({ cost, tariff }) {
    const { number } = KeyFigures;
    const omissions = this.omissions(cost);
    if (cost.energy_cost === null) this.set("#cost", "–", "No power has been counted yet");
    else {
      const value = `${number(cost.energy_cost, 2)} ${tariff.currency}`.trim();
      const since = cost.from_start ? "the start" : clockText(cost.since_s);
      this.set("#cost", value, `${number(cost.energy_kwh, 0)} kWh since ${since}${omissions.length ? ", incomplete" : ""}`);
    }
    const caveats = [
      cost.restarted && "The plant restarted, and the cost began again.",
      omissions.length && `The cost leaves out ${omissions.join("; ")}.`,
      cost.held_share >= KeyFigures.ROUGH_FROM && `The cost is rough: the console missed ${Math.round(100 * cost.held_share)} % of the plant's scans.`,
      tariff.has_demand_charge && "The charge on peak power is not included.",
    ].filter(Boolean);
    setText($("#cost-caveats"), caveats.join(" "));
  }

  omissions({ from_start, since_s, gaps_s, unread_s, unmapped }) {
    const pumpsByTime = new Map();
    for (const [pump, seconds] of Object.entries(unread_s)) pumpsByTime.set(seconds, [...(pumpsByTime.get(seconds) ?? []), pump]);
    const bad = [...pumpsByTime].map(([seconds, pumps]) => `${KeyFigures.some(pumps)} for ${durationText(seconds)}`);
    return [
      !from_start && since_s !== null && `all before ${clockText(since_s)}`,
      gaps_s && `${durationText(gaps_s)} without readings`,
      bad.length && `${KeyFigures.some(bad)} (Bad power readings)`,
      unmapped.length && `${KeyFigures.some(unmapped)} (no power tag)`,
    ].filter(Boolean);
  }

  showPrice({ tariff: { rates, currency, end_s }, clock_s }) {
    const span = (prices) => [...new Set([Math.min(...prices), Math.max(...prices)].map(KeyFigures.price))].join(" to ");
    const next_s = Math.min(...rates.map((rate) => rate.times_s.find((time_s) => time_s > clock_s) ?? Infinity));
    const next = rates.map((rate) => rate.prices[rate.times_s.findLastIndex((time_s) => time_s <= next_s)]);
    const change = next_s < end_s ? `${span(next)} from ${clockText(next_s, clock_s)}` : "no change in the next day";
    const unit = `${currency ? `${currency} per` : "Per"} kWh${rates.length > 1 ? ", by pump" : ""}`;
    this.set("#price", span(rates.map((rate) => rate.price_now)), `${unit}; ${change}`);
  }

  showPower(pumps, values) {
    const known = pumps.map((pump) => values[`Pump.${pump}.Power`]).filter((power) => power !== null);
    const running = pumps.filter((pump) => values[`Pump.${pump}.Running`]).length;
    if (!known.length) return this.set("#power", "–", "No reading");
    const total = `${KeyFigures.number(known.reduce((sum, power) => sum + power), 1)} kW`;
    const unread = known.length < pumps.length ? `; no reading from ${pumps.length - known.length}` : "";
    this.set("#power", total, `${running} of ${pumps.length} running${unread}`);
  }

  showPlan({ plan: { current, solving, adopted, failed }, clock_s }) {
    $("#solving").hidden = !solving;
    const failures = failed ? `; ${failed} failed to solve` : "";
    if (!current) {
      const why = adopted ? "The last one has run out" : "No plan has been made yet";
      return this.set("#planning", "None", why + failures, Boolean(adopted || failed));
    }
    const made = `Made ${clockText(current.made_s, clock_s)}: ${current.reason}${failures}`;
    this.set("#planning", current.feasible ? "Feasible" : "Infeasible", made, !current.feasible);
  }
}
