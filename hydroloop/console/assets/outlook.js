// The hours around now, on one time axis: the tariff, and under it the plan.
class OutlookCharts {
  static ROW_PX = 22;

  constructor(description, trends) {
    this.description = description;
    this.trends = trends;
    this.pace = new DrawingPace();
    this.tanks = trends.charts.find((chart) => chart.pages[0][0].tag.startsWith("Tank."));
    this.select = $("#plan select");
    this.select.append(...[...(this.tanks?.select.options ?? [])].map((option) => new Option(option.text)));
    this.select.hidden = this.select.length < 2;
    this.select.onchange = () => this.draw();
    $("#plan figure").hidden = !this.tanks;
  }

  show(state) {
    const { tariff, plan, clock_s } = (this.state = state);
    $("#outlook").hidden = !tariff.rates.length && !plan?.current;
    setText($("#outlook h2"), plan ? "Tariff and plan" : "Tariff");
    setText($("#outlook header .aside"), plan?.current ? this.standing(state) : "");
    setText($("#infeasible"), plan?.current?.why_infeasible ?? "");
    const signature = `${clock_s} ${plan?.adopted} ${this.trends.rows.length}`;
    if (signature === this.drawn || $("#outlook").hidden) return;
    this.pace.whenDue(() => {
      this.draw();
      this.drawn = signature;
    });
  }

  /** Why the plant is not following the plan, if it is not. */
  standing({ values, holder, manual, linked }) {
    if (!linked) return "";
    if (holder || manual) return "Not followed: an operator has manual control";
    return values["Plant.Remote"] === false ? "Not followed: the plant is on its own controls" : "";
  }

  draw() {
    const { tariff, plan } = this.state;
    $("#tariff").hidden = !tariff.rates.length;
    $("#plan").hidden = !plan?.current;
    if (tariff.rates.length) this.drawTariff(tariff);
    if (plan?.current) this.drawSchedule(plan.current);
    if (plan?.current && this.tanks) this.drawLevels(plan.current);
  }

  /** Equal margins keep the charts' times in line. The past is shaded. */
  chart(target, traces, yaxis, layout = {}) {
    const { tariff, clock_s } = this.state;
    const whole = { xref: "x", yref: "paper", y0: 0, y1: 1, x1: clock_s };
    const shapes = [
      { ...whole, type: "rect", x0: tariff.start_s, fillcolor: "rgba(90,105,117,0.09)", line: { width: 0 }, layer: "below" },
      { ...whole, type: "line", x0: clock_s, line: { color: "#1c2b36", width: 1.5 } },
    ];
    const common = {
      margin: { l: 64, r: 20, t: 4, b: 42 },
      legend: { yref: "container", y: 1, yanchor: "top" },
      hovermode: "x unified",
      xaxis: { range: [tariff.start_s, tariff.end_s], fixedrange: true, nticks: target.clientWidth < 500 ? 5 : 12, automargin: false },
      yaxis: { fixedrange: true, hoverformat: ",.4~g", automargin: false, ...yaxis },
      shapes,
    };
    Charts.draw(target, { traces, layout: { ...common, ...layout }, onClock: true }, { displayModeBar: false });
  }

  drawTariff({ rates, axis, end_s }) {
    const { palette } = this.description;
    const traces = rates.map(({ name, times_s, prices }, number) => ({
      name: rates.length > 1 ? name : "Price",
      mode: "lines",
      x: [...times_s, end_s],
      y: [...prices, prices.at(-1)],
      line: { shape: "hv", width: 2, color: palette[number % palette.length], dash: number < palette.length ? "solid" : "dash" },
    }));
    this.chart($("#tariff"), traces, { title: { text: axis }, rangemode: "tozero", nticks: 4 }, { showlegend: rates.length > 1 });
  }

  drawSchedule({ drives }) {
    const { tariff } = this.state;
    const height = OutlookCharts.ROW_PX * drives.length + 46;
    $("#schedule").style.height = `${height}px`;
    $("#schedule").hidden = $("#plan > h3").hidden = !drives.length;
    if (!drives.length) return;
    const pxPerSecond = ($("#schedule").clientWidth - 84) / (tariff.end_s - tariff.start_s);
    const traces = drives.flatMap((drive, row) => this.bars(drive, row, pxPerSecond));
    const rows = { tickvals: drives.map((_, row) => row), ticktext: drives.map((drive) => drive.name), range: [drives.length - 0.5, -0.5] };
    this.chart($("#schedule"), traces, rows, { height, showlegend: false, hovermode: "closest" });
  }

  /** A drive's bars, and at their middles the speed or setting, where it varies and has room. */
  bars({ kind, name, adjustable, spans }, row, pxPerSecond) {
    const valueText = (value) => (value === null ? "open" : String(Number(value.toPrecision(kind === "pump" && value < 1 ? 2 : 3))));
    const state = (value) => (adjustable ? `${Controls.SETPOINTS[kind]} ${valueText(value)}` : kind === "pump" ? "runs" : "open");
    const bars = {
      mode: "lines",
      x: spans.flatMap(([from, to]) => [from, to, null]),
      y: spans.flatMap(() => [row, row, null]),
      line: { width: 15, color: this.description.palette[kind === "pump" ? 0 : 2] },
      hoverinfo: "skip",
    };
    const labels = {
      mode: "text",
      x: spans.map(([from, to]) => (from + to) / 2),
      y: spans.map(() => row),
      text: spans.map(([from, to, value]) => (adjustable && (to - from) * pxPerSecond > 5.5 * valueText(value).length ? valueText(value) : "")),
      textfont: { color: "#fff", size: 10 },
      hovertext: spans.map(([from, to, value]) => `${name} ${state(value)}: ${clockText(from)} to ${clockText(to, from)}`),
      hoverinfo: "text",
    };
    return [bars, labels];
  }

  drawLevels({ times_s, levels }) {
    const { start_s, end_s } = this.state.tariff;
    const series = this.tanks.pages[this.select.selectedIndex];
    const rows = this.trends.rows.filter((row) => row[0] >= start_s);
    const traces = series.flatMap((tank, number) => {
      const measured = { ...this.trends.line(this.tanks, tank, number, rows), legendgroup: tank.tag };
      const line = { ...measured.line, dash: "dot" };
      return [{ ...measured, showlegend: false }, { ...measured, x: times_s, y: levels[tank.id], line }];
    });
    traces.push(...this.trends.limits(series, start_s, end_s - start_s));
    this.chart($("#levels"), traces, { title: { text: this.tanks.axis } }, { showlegend: true, uirevision: this.select.selectedIndex });
  }
}
