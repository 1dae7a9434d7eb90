// The alarm list and the activity list.

/** Keeps the rows that have not changed, so that a button is not replaced under the pointer. */
function showRows(list, items, build) {
  const old = new Map([...list.children].map((row) => [row.signature, row]));
  const rows = items.map((item) => {
    const signature = JSON.stringify(item);
    const row = old.get(signature) ?? Object.assign(build(item), { signature });
    old.delete(signature);
    return row;
  });
  for (const row of [...list.children]) if (!rows.includes(row)) row.remove();
  rows.forEach((row, number) => list.children[number] === row || list.insertBefore(row, list.children[number] ?? null));
}

class AlarmList {
  constructor() {
    $("#acknowledge-all").onclick = async () => {
      for (const alarm of this.waiting) if (!(await this.acknowledge(alarm))) break;
    };
  }

  acknowledge({ id }) {
    return act($("#alarms-card"), "acknowledge", { id });
  }

  show({ alarms, can_acknowledge, linked }) {
    const allowed = can_acknowledge && linked;
    const active = alarms.filter((alarm) => alarm.active).length;
    this.waiting = alarms.filter((alarm) => !alarm.acknowledged);
    setText($("#alarm-count"), alarms.length ? `${active} active` : "");
    $("#acknowledge-all").hidden = !allowed || this.waiting.length < 2;
    showRows($("#alarms"), alarms.map((alarm) => ({ ...alarm, allowed })), (alarm) => this.row(alarm));
  }

  row(alarm) {
    const priority = alarm.severity > 666 ? "High" : alarm.severity > 333 ? "Medium" : "Low";
    const state = alarm.active ? (alarm.acknowledged ? "Active, acknowledged" : "Active") : "Cleared";
    const details = [`${state} · ${priority}`, this.times(alarm)].map((text) => element("span", { className: "detail" }, text));
    const button = element("button", { type: "button", disabled: !alarm.allowed, onclick: () => this.acknowledge(alarm) }, "Acknowledge");
    const message = element("span", { className: "message" }, alarm.message || alarm.source);
    return element(
      "li",
      { className: `${alarm.active ? "active" : ""} ${alarm.acknowledged ? "" : "unacknowledged"}` },
      element("div", { className: "what" }, message, ...details),
      alarm.acknowledged ? "" : button,
    );
  }

  times({ onset_s, cleared_s, found_active }) {
    const began = onset_s === null ? "Onset unknown" : `Began ${clockText(onset_s)}${found_active ? " or earlier" : ""}`;
    return cleared_s === null ? began : `${began} · cleared ${clockText(cleared_s, onset_s)}`;
  }
}

class ActivityList {
  show({ activity }) {
    showRows($("#activity"), activity, ({ time_s, source, message }) =>
      element(
        "li",
        {},
        element("time", { className: "detail" }, clockText(time_s)),
        element("span", { className: "detail" }, source),
        element("span", { className: "what" }, message),
      ),
    );
  }
}
