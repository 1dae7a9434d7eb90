// Asks the console for the plant's state twice a second, and hands it to each panel.
(async () => {
  const POLL_MS = 500;
  const PATIENCE_MS = 5000;
  const HEADLINES = { live: "Live", stale: "Data is stale", lost: "Link lost", finished: "Finished" };
  const get = async (path) => (await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) })).json();

  function showStatus({ status, why, clock_s, alarms }) {
    const waiting = alarms.filter((alarm) => !alarm.acknowledged).length;
    document.body.dataset.status = status;
    document.title = `${waiting ? `(${waiting}) ` : ""}${description.title} · ${HEADLINES[status]}`;
    setText($("#status"), HEADLINES[status]);
    setText($("#clock"), clockText(clock_s));
    $("#notice").hidden = status === "live";
    setText($("#notice strong"), `${HEADLINES[status]}.`);
    setText($("#notice span"), why);
  }

  const description = await (await fetch("api/description")).json();
  setText($("#title"), description.title);
  setText($("#endpoint"), description.endpoint);
  const trends = new TrendCharts(description);
  const panels = [LiveMap, AlarmList, Controls, EventForm, ActivityList, KeyFigures].map((Panel) => new Panel(description));
  const outlook = new OutlookCharts(description, trends);
  let state;
  for (;;) {
    try {
      state = await get(`api/state?era=${trends.era}&rows=${trends.rows.length}`);
    } catch {
      const why = "The console program does not answer. These are the last values received.";
      if (state && state.status !== "finished") state = { ...state, status: "lost", why };
    }
    if (state && state.instance !== description.instance) return location.reload();
    if (state) {
      state.linked = state.status === "live" || state.status === "stale";
      showStatus(state);
      for (const panel of [...panels, trends, outlook]) panel.show(state);
    }
    await new Promise((resume) => setTimeout(resume, POLL_MS));
  }
})();
