// Who is in control, and the operator's own commands.
class Controls {
  static NAMES = { pump: "Pump", valve: "Valve", dose: "Booster" };
  static VERBS = { pump: ["Start", "Stop"], valve: ["Open", "Close"] };
  static SETPOINTS = { pump: "speed", valve: "setting", dose: "dose" };

  constructor(description) {
    this.description = description;
    this.rows = description.actuators.map((actuator) => this.addRow(actuator));
    $("#manual").onclick = () => act($("#control"), "manual", { take: !this.manual });
  }

  addRow(actuator) {
    const name = `${Controls.NAMES[actuator.kind]} ${actuator.id}`;
    const send = (tag, value) => act($("#control"), "command", { tag, value });
    const detail = element("span", { className: "detail" });
    const form = element("form");
    const row = { actuator, detail, form, switches: [] };
    if (actuator.setpoint) {
      const [min, max] = actuator.range;
      const title = `${name} ${Controls.SETPOINTS[actuator.kind]}, ${min} to ${max} ${actuator.unit}`.trim();
      row.input = element("input", { type: "number", step: "any", required: true, min, max, title, ariaLabel: title });
      row.input.oninput = () => (row.edited = true);
      const unit = element("span", { className: "detail" }, actuator.kind === "pump" ? "speed" : actuator.unit);
      form.append(unit, row.input, element("button", { ariaLabel: `Set ${name}` }, "Set"));
      form.onsubmit = async (event) => {
        event.preventDefault();
        row.edited = !(await send(actuator.setpoint, row.input.valueAsNumber));
      };
    }
    if (actuator.switch) {
      row.switches = Controls.VERBS[actuator.kind].map((verb, number) =>
        element("button", { type: "button", ariaLabel: `${verb} ${name}`, onclick: () => send(actuator.switch, !number) }, verb),
      );
      form.append(...row.switches);
    }
    $("#actuators").append(element("li", {}, element("div", { className: "what" }, element("strong", {}, name), detail), form));
    return row;
  }

  show(state) {
    const { values, holder, linked, can_command } = state;
    this.manual = state.manual && linked;
    const [who, words] = this.whoControls(state);
    $("#in-control").dataset.who = who;
    setText($("#in-control"), state.status === "finished" ? "" : `In control: ${words}`);
    setText($("#manual"), this.manual ? "Release manual control" : "Take manual control");
    setText($("#manual-hint"), this.hint(state));
    $("#manual").ariaPressed = String(this.manual);
    $("#manual").disabled = !linked || !can_command || Boolean(holder && !this.manual);
    for (const row of this.rows) this.showRow(row, values);
  }

  whoControls({ values, holder, linked }) {
    const remote = values["Plant.Remote"];
    if (!linked) return ["", "unknown"];
    if (remote === false && !this.manual) return ["", "the plant's own controls"];
    if (this.manual) return ["manual", "you, by hand"];
    if (holder) return ["manual", `${holder}, by hand`];
    return ["", remote ? "remote controller" : "unknown"];
  }

  hint({ can_command, locks_others_out, holder, linked }) {
    if (!linked) return "";
    if (!can_command) return "This console may only watch.";
    if (!locks_others_out) return "This server cannot lock other clients out: stop the controller before you take over.";
    if (this.manual) return "The controller is locked out until you release control.";
    return holder ? "Another operator has manual control." : "Manual control locks the controller out.";
  }

  showRow(row, values) {
    const { actuator, detail, form, input, switches } = row;
    const tripped = actuator.kind === "pump" && values[`Pump.${actuator.id}.Fault`];
    const inHand = actuator.kind === "pump" && values[`Pump.${actuator.id}.Auto`] === false;
    setText(detail, tripped ? "Tripped" : this.feedback(actuator, values) + (inHand ? ", not in Auto" : ""));
    detail.classList.toggle("fault", Boolean(tripped || inHand));
    for (const control of form.elements) control.disabled = !this.manual;
    switches.forEach((button, number) => (button.ariaPressed = String(values[actuator.switch] === !number)));
    row.edited &&= this.manual;
    if (input && !row.edited && document.activeElement !== input) {
      const value = values[actuator.setpoint];
      input.value = value === null ? "" : Number(value.toPrecision(3));
    }
  }

  feedback({ kind, id, feedback, setpoint }, values) {
    const text = (tag) => reading(this.description, values, tag);
    const on = values[kind === "pump" ? `Pump.${id}.Running` : feedback];
    if (on === null) return "No reading";
    if (kind === "pump") return on ? `Running, ${text(`Pump.${id}.Power`)}` : "Stopped";
    if (kind === "dose") return `Dosing ${text(feedback)}`;
    return setpoint || typeof on === "number" ? `Set to ${text(feedback)}` : on ? "Open" : "Closed";
  }
}
