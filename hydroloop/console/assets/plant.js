// Readings in words, and on the map.
const DECIMALS = { Level: 2, Pressure: 1, Chlorine: 3, Dose: 3, Speed: 2, Power: 1 };

function reading(description, values, tag) {
  const value = values[tag];
  if (value === null) return "no reading";
  const decimals = DECIMALS[tag.split(".").pop()] ?? (Math.abs(value) < 1 && value !== 0 ? 3 : Math.abs(value) < 1000 ? 1 : 0);
  return `${value.toFixed(decimals).replace(/^-(?=[0.]+$)/, "")} ${description.tags[tag].unit}`.trim();
}

class LiveMap {
  constructor(description) {
    this.description = description;
    this.map = new NetworkMap($("#map"), description.drawing);
  }

  show({ values, alarms }) {
    this.map.update((symbol) => this.describe(symbol, values));
    const sources = alarms.filter((alarm) => alarm.active).map((alarm) => this.description.tags[alarm.source]);
    this.map.flag(sources.map((tag) => tag?.key));
  }

  describe({ tags }, values) {
    const text = (signal, before = "") => (signal in tags ? [before + reading(this.description, values, tags[signal])] : []);
    const on = values[tags.Running ?? tags.Open];
    const lines = [...text("Level"), ...text("Pressure"), ...text("Chlorine", "Cl "), ...text("Dose", "dose ")];
    if (tags.Running) lines.push(values[tags.Fault] ? "Tripped" : on === null ? "no reading" : on ? "Running" : "Stopped");
    if (values[tags.Auto] === false) lines.push("not in Auto");
    if (tags.Open) lines.push(on === null ? "no reading" : on ? "Open" : "Closed");
    lines.push(...text("Setting", "set to "), ...text("Flow"));
    const unknown = Object.values(tags).some((tag) => tag !== tags.Auto && values[tag] === null);
    return {
      lines,
      state: unknown ? "unknown" : on === undefined ? "" : on ? "on" : "off",
      fill: tags.Level ? values[tags.Level] / this.description.tags[tags.Level].high || 0 : 0,
    };
  }
}
