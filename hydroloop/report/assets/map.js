// The network map: pipes to scale, and symbols of a fixed size that step aside for each other.
const NetworkMap = (() => {
  const RADIUS = 13;
  const LINE_HEIGHT = 14;
  const MAX_ZOOM = 200;
  const NAMES = {
    tank: "Tank",
    reservoir: "Reservoir",
    pump: "Pump",
    valve: "Valve",
    booster: "Booster",
    sensor: "Sensor",
    meter: "Flow meter",
    junction: "Junction",
  };
  const ROLES = { Dose: "booster", Pressure: "pressure", Chlorine: "chlorine" };
  const STATES = { below: "Below the band", above: "Above the band" };
  const circle = (r) => `M${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0z`;
  const SHAPES = {
    tank: { body: "M-10-12h20v24h-20z", water: "M-9-11h18v22h-18z" },
    reservoir: { body: "M-12-8h24l-4 16h-16z", glyph: "M-7-1q2.3-3 4.6 0t4.6 0t4.6 0" },
    pump: { body: circle(11), glyph: "M-4-5.5l10 5.5l-10 5.5z" },
    valve: { body: "M-10-7l20 14v-14l-20 14z" },
    booster: { body: "M0-11l11 11l-11 11l-11-11z", glyph: "M-4 0h8M0-4v8" },
    sensor: { body: circle(8), glyph: "M0 1l4-5" },
    meter: { body: "M-6-6h12v12h-12z", glyph: "M-3 0h6" },
    junction: { body: circle(5) },
  };

  function svg(parent, name, attributes = {}) {
    const element = document.createElementNS("http://www.w3.org/2000/svg", name);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    return parent.appendChild(element);
  }

  function html(parent, name, properties = {}) {
    return parent.appendChild(Object.assign(document.createElement(name), properties));
  }

  function icon(parent, kind, fill = 0.6) {
    const group = svg(parent, "g", { class: `symbol ${kind}` });
    svg(group, "circle", { class: "halo", r: RADIUS + 5 });
    for (const [part, d] of Object.entries(SHAPES[kind])) svg(group, "path", { class: part, d });
    svg(group, "text", { class: "mark", x: 12, y: -9 });
    pour(group, fill);
    return group;
  }

  function pour(group, fill) {
    const height = 22 * Math.min(Math.max(fill, 0), 1);
    group.querySelector(".water")?.setAttribute("d", `M-9 11h18v${-height}h-18z`);
  }

  const idWidth = (symbol) => 7.6 * symbol.id.length + 6;
  const overlap = (a, b) => a.x < b.x + b.w && b.x < a.x + a.w && a.y < b.y + b.h && b.y < a.y + a.h;

  function* spotsAround(x, y) {
    yield [x, y];
    for (const reach of [1, 2]) {
      for (const eighth of [2, 6, 0, 4, 1, 3, 5, 7]) {
        const [angle, distance] = [(eighth * Math.PI) / 4, reach * (2 * RADIUS + 4)];
        yield [x + distance * Math.cos(angle), y + distance * Math.sin(angle)];
      }
    }
  }

  function labelSpots({ x, y }, w, h) {
    const gap = RADIUS + 6;
    const [left, centre, right] = [x - gap - w, x - w / 2, x + gap];
    const [above, level, below] = [y - gap - h, y - h / 2, y + gap];
    const corners = [[right, y], [left, y], [right, y - h], [left, y - h]];
    return [[centre, below], [centre, above], [right, level], [left, level], ...corners].map(([x, y]) => ({ x, y, w, h }));
  }

  return class {
    constructor(element, drawing) {
      this.drawing = drawing;
      this.canvas = svg(element, "svg", { class: "canvas", role: "img", "aria-label": "Network map" });
      this.drawPipes();
      const [leaders, icons, labels] = [0, 1, 2].map(() => svg(this.canvas, "g"));
      this.symbols = drawing.symbols.map((symbol) => ({
        ...symbol,
        leader: svg(leaders, "line", { class: "leader" }),
        icon: icon(icons, symbol.kind, symbol.fill),
        label: svg(labels, "text", { class: "label" }),
      }));
      for (const symbol of this.symbols) {
        symbol.icon.dataset.key = symbol.label.dataset.key = symbol.key;
        symbol.tip = svg(symbol.icon, "title");
        const roles = Object.keys(symbol.tags).flatMap((signal) => ROLES[signal] ?? []);
        this.write(symbol, roles);
      }
      element.style.setProperty("--aspect", this.extent[1] / this.extent[0]);
      this.addKey(element);
      this.addControls(element);
      new ResizeObserver(() => this.fit()).observe(this.canvas.parentElement);
      this.fit();
    }

    /** Marks the symbols with these keys as outside their limits. */
    flag(keys) {
      for (const symbol of this.symbols) {
        const flagged = keys.includes(symbol.key);
        symbol.icon.classList.toggle("flagged", flagged);
        symbol.icon.querySelector(".mark").textContent = flagged ? "!" : "";
      }
    }

    /** Marks each consumer: shaded by its lowest chlorine or, outside the band, larger and by its side. */
    shade({ range, marks }) {
      const places = new Map(this.drawing.nodes.map(([id, x, y]) => [id, `M${x} ${y}h1`]));
      const outsideLast = [...marks].sort((a, b) => (a[2] !== "in") - (b[2] !== "in"));
      for (const [id, lowest, state, tip] of outsideLast.filter(([id]) => places.has(id))) {
        const mark = svg(this.world, "path", { class: `consumer ${state}`, d: places.get(id) });
        if (state === "in") mark.style.setProperty("--share", `${(100 * (lowest - range[0])) / (range[1] - range[0] || 1)}%`);
        svg(mark, "title").textContent = `Consumer ${id}\n${tip}`;
        const symbol = this.symbols.find((symbol) => symbol.key === `node:${id}`);
        symbol?.tip.append(`\n${tip}`);
      }
      const entry = (...parts) => this.key.insertBefore(document.createElement("span"), this.key.querySelector("em")).append(...parts);
      const swatch = (className) => Object.assign(document.createElement("span"), { className });
      if (range) entry(`Lowest chlorine ${range[0].toFixed(2)}`, swatch("swatch in"), `${range[1].toFixed(2)} mg/L`);
      for (const [state, name] of Object.entries(STATES)) {
        if (marks.some((mark) => mark[2] === state)) entry(swatch(`swatch ${state}`), name);
      }
      this.fit();
    }

    /** `describe(symbol)` gives its lines of text, its state (on, off or unknown) and a tank's fill. */
    update(describe) {
      let resized = false;
      for (const symbol of this.symbols) {
        const { lines, state, fill } = describe(symbol);
        symbol.icon.dataset.state = state;
        pour(symbol.icon, fill);
        resized = this.write(symbol, lines) || resized;
      }
      if (resized) this.arrange();
    }

    /** True if the label needs more room than it had. It never shrinks, so that labels hold still. */
    write(symbol, lines) {
      const all = [symbol.id, ...lines];
      symbol.tip.textContent = [`${NAMES[symbol.kind]} ${symbol.id}`, ...lines].join("\n");
      symbol.label.replaceChildren();
      for (const line of all) svg(symbol.label, "tspan", { x: 0, dy: LINE_HEIGHT }).textContent = line;
      const [w, h] = [Math.max(idWidth(symbol), ...lines.map((line) => 6.2 * line.length + 4)), LINE_HEIGHT * all.length];
      const grew = !(w <= symbol.w && h === symbol.h);
      Object.assign(symbol, { w: Math.max(w, symbol.w ?? 0), h });
      return grew;
    }

    drawPipes() {
      const { nodes, links } = this.drawing;
      this.world = svg(this.canvas, "g", { class: nodes.length > 60 ? "world dense" : "world" });
      for (const [id, ...route] of links) {
        svg(svg(this.world, "path", { class: "pipe", d: `M${route.join(" ")}` }), "title").textContent = `Link ${id}`;
      }
      for (const [id, x, y] of nodes) {
        svg(svg(this.world, "path", { class: "node", d: `M${x} ${y}h1` }), "title").textContent = `Node ${id}`;
      }
      this.extent = [1, 2].map((axis) => nodes.reduce((most, node) => Math.max(most, node[axis]), 1));
    }

    addKey(element) {
      const key = (this.key = html(element, "div", { className: "key" }));
      for (const kind of Object.keys(NAMES).filter((kind) => this.symbols.some((s) => s.kind === kind))) {
        const entry = html(key, "span");
        icon(svg(entry, "svg", { viewBox: "-14 -14 28 28" }), kind);
        entry.append(NAMES[kind]);
      }
      if (this.drawing.schematic) html(key, "em", { textContent: "Schematic: the network file lacks coordinates" });
    }

    addControls(element) {
      const bar = html(element, "div", { className: "zoom" });
      const button = (textContent, ariaLabel, onclick) => html(bar, "button", { type: "button", textContent, ariaLabel, onclick });
      button("+", "Zoom in", () => this.zoom(1.6, this.width / 2, this.height / 2));
      button("−", "Zoom out", () => this.zoom(1 / 1.6, this.width / 2, this.height / 2));
      button("Fit", "Show the whole network", () => this.fit());
      this.canvas.addEventListener("dblclick", (event) => this.zoom(2, event.offsetX, event.offsetY));
      this.canvas.addEventListener("wheel", (event) => {
        // A plain turn of the wheel is left to scroll the page.
        if (!event.ctrlKey) return;
        event.preventDefault();
        this.zoom(event.deltaY < 0 ? 1.25 : 0.8, event.offsetX, event.offsetY);
      });
      this.canvas.addEventListener("pointermove", (event) => {
        if (event.buttons !== 1) return;
        this.left += event.movementX;
        this.top += event.movementY;
        this.arrange();
      });
    }

    fit() {
      ({ clientWidth: this.width, clientHeight: this.height } = this.canvas);
      const [across, down] = this.extent;
      this.scale = this.fitScale = Math.max(Math.min((this.width * 0.84) / across, (this.height - 90) / down), 1e-6);
      this.left = (this.width - across * this.scale) / 2;
      this.top = (this.height - down * this.scale) / 2 - 8;
      this.arrange();
    }

    zoom(wanted, x, y) {
      const scale = Math.min(Math.max(this.scale * wanted, this.fitScale / 2), this.fitScale * MAX_ZOOM);
      this.left = x - ((x - this.left) * scale) / this.scale;
      this.top = y - ((y - this.top) * scale) / this.scale;
      this.scale = scale;
      this.arrange();
    }

    arrange() {
      this.world.setAttribute("transform", `translate(${this.left} ${this.top}) scale(${this.scale})`);
      const taken = [];
      const inside = (box) => box.x >= 0 && box.y >= 0 && box.x + box.w <= this.width && box.y + box.h <= this.height;
      const free = (box) => inside(box) && !taken.some((other) => overlap(box, other));
      const around = ([x, y]) => ({ x: x - RADIUS, y: y - RADIUS, w: 2 * RADIUS, h: 2 * RADIUS });
      const place = (symbol) => {
        const home = [this.left + symbol.at[0] * this.scale, this.top + symbol.at[1] * this.scale];
        const spots = inside(around(home)) ? [...spotsAround(...home)] : [];
        const spot = spots.find((spot) => free(around(spot)));
        // Where a crowd leaves no room, a small symbol stays in its true place.
        const [x, y] = spot ?? home;
        if (spot) taken.push(around(spot));
        symbol.icon.setAttribute("transform", `translate(${x} ${y}) scale(${spot || !spots.length ? 1 : 0.5})`);
        for (const [name, value] of Object.entries({ x1: home[0], y1: home[1], x2: x, y2: y })) symbol.leader.setAttribute(name, value);
        return spot && { x, y };
      };
      const spots = this.symbols.map(place);
      this.symbols.forEach((symbol, number) => {
        const fits = (w, h) => spots[number] && labelSpots(spots[number], w, h).find(free);
        const whole = fits(symbol.w, symbol.h);
        const box = whole ?? fits(idWidth(symbol), LINE_HEIGHT);
        symbol.label.classList.toggle("short", !whole);
        symbol.label.style.display = box ? "" : "none";
        if (!box) return;
        taken.push(box);
        // Text beside a symbol is set against it.
        const side = box.x > spots[number].x ? 0 : box.x + box.w < spots[number].x ? 2 : 1;
        symbol.label.style.textAnchor = ["start", "middle", "end"][side];
        symbol.label.setAttribute("transform", `translate(${box.x + (box.w * side) / 2} ${box.y - 3})`);
      });
    }
  };
})();
