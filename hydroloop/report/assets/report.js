// Draws a report's charts and map, and keeps the clock-time charts on one range.
(async () => {
  const specOf = (element) => JSON.parse(element.querySelector("script").textContent);
  const linked = new Set();
  let range = null;

  const show = (plot) =>
    String(plot.layout.xaxis.range) === String(range) || Plotly.relayout(plot, { "xaxis.range": [...range] });

  function link(plot) {
    linked.add(plot);
    if (range) show(plot);
    plot.on("plotly_relayout", () => {
      if (String(plot.layout.xaxis.range) === String(range)) return;
      range = [...plot.layout.xaxis.range];
      linked.forEach(show);
    });
  }

  async function draw(figure) {
    const plot = figure.querySelector(".plot");
    if (plot.data) return Plotly.Plots.resize(plot);
    const chart = specOf(figure);
    await Charts.draw(plot, chart);
    if (chart.onClock) link(plot);
  }

  for (const choice of document.querySelectorAll(".choice")) {
    const figures = [...choice.querySelectorAll(".chart")];
    choice.querySelector("select").addEventListener("change", ({ target }) => {
      figures.forEach((figure, number) => (figure.hidden = number !== target.selectedIndex));
      draw(figures[target.selectedIndex]);
    });
  }
  for (const element of document.querySelectorAll(".map")) {
    const { drawing, flagged, consumers } = specOf(element);
    const map = new NetworkMap(element, drawing);
    map.flag(flagged);
    if (consumers) map.shade(consumers);
  }
  for (const link of document.querySelectorAll('a[href^="#chart-"]')) {
    // A chart in a choice must be picked before the page can scroll to it.
    link.addEventListener("click", () => {
      const figure = document.getElementById(link.hash.slice(1));
      const choice = figure.closest(".choice");
      if (!choice) return;
      const select = choice.querySelector("select");
      select.selectedIndex = [...choice.querySelectorAll(".chart")].indexOf(figure);
      select.dispatchEvent(new Event("change"));
    });
  }
  for (const figure of document.querySelectorAll(".chart:not([hidden])")) {
    await draw(figure);
    // Let the page paint between charts.
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "true";
})();
