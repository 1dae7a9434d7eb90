/** Slow drawing is done less often, as plant and controller may share this machine. */
class DrawingPace {
  static REDRAW_MS = 1000;
  static REST_PER_DRAW = 9;
  dueAt = 0;

  whenDue(draw) {
    const began = performance.now();
    if (document.hidden || began < this.dueAt) return;
    draw();
    const rest = Math.min(DrawingPace.REST_PER_DRAW * (performance.now() - began), 5 * DrawingPace.REDRAW_MS);
    this.dueAt = performance.now() + Math.max(rest, DrawingPace.REDRAW_MS);
  }
}

// One small chart for each kind of measurement.
class TrendCharts {
  static SERIES_AT_ONCE = 7;

  constructor(description) {
    this.description = description;
    this.era = 0;
    this.rows = [];
    this.pace = new DrawingPace();
    let column = 0;
    this.charts = description.trends.map((trend) =>
      this.addChart(trend, trend.series.map((series) => ({ ...series, column: ++column }))),
    );
    $("#trends-card").hidden = !this.charts.length;
    $("#window").addEventListener("change", () => this.draw());
  }

  addChart(trend, series) {
    const pages = [];
    while (series.length) pages.push(series.splice(0, TrendCharts.SERIES_AT_ONCE));
    const options = pages.map((page) => new Option(page.length > 1 ? `${page[0].id} … ${page.at(-1).id}` : page[0].id));
    const select = element("select", { hidden: pages.length < 2, ariaLabel: trend.title, onchange: () => this.draw() }, ...options);
    const plot = element("div", { className: "plot" });
    $("#trends").append(element("figure", {}, element("figcaption", {}, element("h3", {}, trend.title), select), plot));
    return { ...trend, pages, select, plot };
  }

  show({ trends }) {
    this.behind ||= trends.rows.length > 0;
    this.era = trends.era;
    this.rows = this.rows.slice(0, trends.start).concat(trends.rows);
    if (this.behind) this.pace.whenDue(() => this.draw());
  }

  draw() {
    if (!this.rows.length) return;
    const [window, first, last] = [Number($("#window").value), this.rows[0][0], this.rows.at(-1)[0]];
    const start = Math.max(first, last - window);
    // The axis grows in steps until the window is full, so that a young run is not a speck.
    const span = Math.min(window, 900 * 2 ** Math.ceil(Math.log2(Math.max(last - start, 900) / 900)));
    const rows = this.rows.filter((_, number) => (this.rows[number + 1]?.[0] ?? last) >= start);
    for (const chart of this.charts) {
      const series = chart.pages[chart.select.selectedIndex];
      const layout = {
        margin: { l: 58, r: 20, t: 4, b: 36 },
        legend: { yref: "container", y: 1, yanchor: "top" },
        showlegend: true,
        hovermode: "x unified",
        uirevision: chart.select.selectedIndex,
        xaxis: { range: [start, start + span], fixedrange: true, nticks: 6 },
        yaxis: { title: { text: chart.axis }, fixedrange: true, hoverformat: ",.4~g", rangemode: chart.held ? "tozero" : "normal" },
      };
      const traces = [...series.map((one, number) => this.line(chart, one, number, rows)), ...this.limits(series, start, span)];
      Charts.draw(chart.plot, { traces, layout, onClock: true }, { displayModeBar: false });
    }
    this.behind = false;
  }

  line(chart, { name, column }, number, rows) {
    const line = { color: this.description.palette[number], width: 2, shape: chart.held ? "hv" : "linear" };
    return { name, mode: "lines", line, x: rows.map((row) => row[0]), y: rows.map((row) => row[column]) };
  }

  /** Drawn only where all of a chart's series share them, as more would be a tangle. */
  limits(series, start, span) {
    const all = series.map(({ tag }) => this.description.tags[tag].limits);
    if (!all[0] || new Set(all.map(String)).size > 1) return [];
    const bounds = all[0].filter((bound) => bound !== null);
    const [x, y] = [bounds.flatMap(() => [start, start + span, null]), bounds.flatMap((bound) => [bound, bound, null])];
    return [{ name: "Limit", mode: "lines", x, y, hoverinfo: "skip", line: { color: "#d55e00", width: 1, dash: "dash" } }];
  }
}
