// The house style of charts, and the clock-time axis.
const Charts = (() => {
  const DAY_1_MS = Date.UTC(2001, 0, 1);
  const YEAR_S = 365 * 86400;
  const AXIS = {
    gridcolor: "#e9edf1",
    linecolor: "#c3ccd4",
    zeroline: false,
    automargin: true,
    ticklabelstandoff: 4,
    title: { font: { size: 12 }, standoff: 8 },
  };
  const TEMPLATE = {
    layout: {
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#44535f" },
      margin: { l: 64, r: 16, t: 12, b: 44 },
      paper_bgcolor: "#fff",
      plot_bgcolor: "#fff",
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
      hoverlabel: { bgcolor: "#fff", bordercolor: "#c3ccd4", font: { color: "#1c2b36" }, namelength: -1 },
      xaxis: { ...AXIS, showline: true },
      yaxis: AXIS,
    },
  };
  const CONFIG = {
    responsive: true,
    displaylogo: false,
    showTips: false,
    doubleClick: "reset",
    // Listed by name, so that no button which uploads the chart can appear.
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
  };

  // As text, because Plotly would shift a number by the reader's time zone.
  const clockTime = (seconds) =>
    seconds === null ? null : new Date(DAY_1_MS + seconds * 1000).toISOString().slice(0, 19).replace("T", " ");

  function onClock(traces, layout) {
    const range = layout.xaxis.range;
    const day = range[1] > YEAR_S ? "day %-j, year %-y" : "day %-j";
    const moved = (shape) => (shape.xref === "x" ? { ...shape, x0: clockTime(shape.x0), x1: clockTime(shape.x1) } : shape);
    const xaxis = { type: "date", tickformat: `%H:%M\n${day}`, hoverformat: `%H:%M, ${day}`, tickangle: 0 };
    return [
      traces.map((trace) => ({ ...trace, x: trace.x.map(clockTime) })),
      { ...layout, shapes: (layout.shapes ?? []).map(moved), xaxis: { ...xaxis, ...layout.xaxis, range: range.map(clockTime) } },
    ];
  }

  function draw(element, chart, config = {}) {
    const [traces, layout] = chart.onClock ? onClock(chart.traces, chart.layout) : [chart.traces, chart.layout];
    return Plotly.react(element, traces, { template: TEMPLATE, ...layout }, { ...CONFIG, ...config });
  }

  return { draw };
})();
