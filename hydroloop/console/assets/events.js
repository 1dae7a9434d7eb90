// The form that injects a scenario event into the plant.
class EventForm {
  constructor(description) {
    this.forms = description.events;
    $("#event-type").append(...this.forms.map((form) => new Option(form.label)));
    $("#event-type").onchange = () => this.showFields();
    $("#inject form").onsubmit = (event) => {
      event.preventDefault();
      act($("#inject"), "inject", { event: this.event() }, `${this.form.label} injected.`);
    };
    this.showFields();
  }

  showFields() {
    this.form = this.forms[$("#event-type").selectedIndex];
    this.inputs = this.form.fields.map(({ options, optional }) =>
      options
        ? element("select", {}, ...[...(optional ? [""] : []), ...options].map((option) => new Option(option, option)))
        : element("input", { type: "number", step: "any", required: !optional }),
    );
    $("#event-fields").replaceChildren(...this.form.fields.map(({ label }, number) => element("label", {}, label, this.inputs[number])));
    $("#inject .reply").textContent = "";
  }

  event() {
    const event = { type: this.form.type };
    this.form.fields.forEach(({ key, options, list, unit }, number) => {
      const { value } = this.inputs[number];
      if (value !== "") event[key] = list ? [value] : options ? value : unit ? value + unit : Number(value);
    });
    const lasts = $("#event-for").value.trim();
    return lasts ? { ...event, for: lasts } : event;
  }

  show({ can_inject, linked }) {
    $("#inject").hidden = !can_inject;
    $("#inject fieldset").disabled = !linked;
  }
}
