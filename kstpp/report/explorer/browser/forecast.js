// The map of a forecast: cells from the start up to the slider, the events before it, and what happened.
const EARLIER = "#566272",
  HAPPENED = "#c2402f";
const FEW = 20;

class ForecastMap {
  constructor({ toolbar, holder, panel, stage }, data) {
    const words = new Words(data),
      map = openMap(holder, data, words),
      dots = new Dots(map, data, words);
    const { "cell.x": x, "cell.y": y } = data.columns,
      last = data.steps.length - 1;
    Object.assign(this, {
      data,
      words,
      map,
      dots,
      panel,
      x,
      y,
      cell: null,
      event: null,
      earlier: true,
      happened: true,
    });
    this.corners = Array.from(x, (_, at) =>
      [0, 1].map((up) => map.project([(y[at] + up) * data.cell, (x[at] + up) * data.cell], 0)),
    );
    this.addUp(last);
    const ways = this.colourings(),
      legend = make("div", { className: "legend" });
    const colour = (index) => {
      this.way = ways[index];
      legend.replaceChildren(
        rampLegend(
          data.colours.sequential,
          this.way.ticks.map((tick) => [this.way.place(tick), this.way.say(tick)]),
        ),
      );
      this.update();
    };
    this.sheets = [
      new Sheet(HEIGHTS.cells, (pen, view) => this.paintCells(pen, view)).addTo(map),
      new Sheet(HEIGHTS.dots, (pen, view) => this.paintDots(pen, view)).addTo(map),
    ];
    toolbar.append(
      menu(
        "Colour",
        ways.map(({ name }) => name),
        colour,
      ).label,
      legend,
    );
    const show = (name) => (shown) => Object.assign(this, { [name]: shown }).update();
    if (data.earlier) toolbar.append(toggle(EARLIER, `last ${counted(data.earlier, "event")} before`, show("earlier")));
    if (data.columns.step) toolbar.append(toggle(HAPPENED, "what happened", show("happened")));
    this.slider = make("input", { type: "range", min: 0, max: last, value: last, ariaLabel: "Time" });
    this.output = make("output");
    const { play } = playable(this.slider, () => this.update(), 250);
    stage.append(
      make("div", { className: "clock" }, this.slider, make("div", { className: "bar" }, play, this.output)),
    );
    const cellAt = ({ lng, lat }) => {
      const [across, up] = [lng, lat].map((at) => Math.floor(at / data.cell));
      const cell = x.findIndex((_, at) => x[at] === across && y[at] === up);
      return cell < 0 ? null : cell;
    };
    this.cellAt = cellAt;
    map.on("click", ({ latlng, containerPoint }) =>
      this.select(cellAt(latlng), dots.nearest(this.shown, containerPoint, 6)),
    );
    labelOnHover(map, (_, place) => {
      const cell = cellAt(place);
      return cell !== null && `${this.way.name}: ${this.way.say(this[this.way.figure][cell])}`;
    });
    selectByKeys(
      map,
      () => this.select(cellAt(map.getCenter())),
      () => this.select(null),
    );
    for (const spot of data.spots) {
      const icon = L.divIcon({ html: make("span", {}, spot.rank), className: "spot", iconSize: [24, 24] });
      L.marker([spot.y, spot.x], { icon, interactive: false, keyboard: false }).addTo(map);
    }
    colour(0);
  }

  // Each cell's figures from the start to the end of `step`. The whole window's are those of the table. An earlier step
  // gets the part of them that the cell's simulated events suggest, or that of the region where those are few.
  addUp(step) {
    const { columns, steps } = this.data;
    const sum = (table, until) => {
      const { [`${table}.step`]: at, [`${table}.cell`]: cells, [`${table}.count`]: counts } = columns,
        sums = new Float64Array(this.x.length);
      for (let i = 0; i < at.length && at[i] <= until; i++) sums[cells[i]] += counts[i];
      return sums;
    };
    const usual = steps[step].expected / steps.at(-1).expected || 0,
      all = sum("run", Infinity);
    const parts = sum("run", step).map((count, cell) => (count + FEW * usual) / (all[cell] + FEW));
    this.expected = parts.map((part, cell) => part * columns["cell.expected"][cell]);
    this.chance = parts.map((part, cell) => {
      const chance = columns["cell.chance"][cell];
      return part === 1 ? chance : -Math.expm1(chance < 1 ? part * Math.log1p(-chance) : -this.expected[cell]);
    });
    this.observed = columns.step && sum("seen", step);
  }

  // Both scales are stretched, since most cells have little.
  colourings() {
    const largest = (values) => values.reduce((a, b) => Math.max(a, b), 0.01);
    return [
      ["chance", "chance of at least one event", (share) => `${number(100 * share, 3)}%`, 1 / 2],
      ["expected", "expected events", number, 1 / 3],
    ].map(([figure, name, say, power]) => {
      const top = largest(this[figure]),
        ticks = [0, roundNumber(top * 0.35 ** (1 / power)), roundNumber(top * 0.72 ** (1 / power)), top];
      return { figure, name, say, ticks, place: (value) => (value / top) ** power };
    });
  }

  select(cell, event = null, area = null) {
    Object.assign(this, { cell, event, area });
    this.update();
    this.panel.scrollTop = 0;
  }

  update() {
    const { data, words } = this,
      step = this.slider.valueAsNumber,
      { until } = data.steps[step];
    const finest = words.dated
      ? 1 / (data.steps[0].until - data.start < 1 / 144 ? 86400 : 1440)
      : (data.steps[0].until - data.start) / 100;
    this.addUp(step);
    this.shown = Uint32Array.from(this.dots.t, (_, i) => i).filter((i) =>
      i < data.earlier ? this.earlier : this.happened && data.columns.step[i] <= step,
    );
    this.slider.ariaValueText = words.when(until, finest);
    this.output.textContent = `${words.when(data.start, finest)} to ${words.when(until, finest)}${words.dated ? ` ${words.zone}` : ""}`;
    for (const sheet of this.sheets) sheet.redraw();
    const focused = this.panel.contains(document.activeElement),
      parts = [this.areaFacts(), this.cellFacts(step), this.eventFacts(), this.totals(step), this.leading()];
    this.panel.replaceChildren(...parts.flat());
    this.panel.classList.toggle("chosen", this.cell !== null || this.event !== null || !!this.area);
    if (focused) this.panel.focus({ preventScroll: true });
  }

  rectangle(cell, { scale, left, top }) {
    const [low, high] = this.corners[cell];
    const [x0, x1, y0, y1] = [
      scale * low.x - left,
      scale * high.x - left,
      scale * high.y - top,
      scale * low.y - top,
    ].map(Math.round);
    return [x0, y0, Math.max(x1 - x0, 1), Math.max(y1 - y0, 1)];
  }

  paintCells(pen, view) {
    pen.globalAlpha = 0.85;
    this[this.way.figure].forEach((value, cell) => {
      pen.fillStyle = shade(this.data.colours.sequential, this.way.place(value));
      pen.fillRect(...this.rectangle(cell, view));
    });
  }

  paintDots(pen, view) {
    const { dots, data } = this,
      shown = dots.inView(this.shown, view);
    const [before, since] = [shown.filter((i) => i < data.earlier), shown.filter((i) => i >= data.earlier)];
    for (const [events, colour, radius] of [
      [before, EARLIER, 1.6],
      [since, HAPPENED, clamp(130 / Math.sqrt(since.length), 1.2, 3.4)],
    ]) {
      pen.globalAlpha = colour === EARLIER ? 0.6 : 1;
      dots.draw(pen, view, events, () => "white", radius + 0.7);
      dots.draw(pen, view, events, () => colour, radius);
    }
    Object.assign(pen, { strokeStyle: "#e8890c", lineWidth: 3 });
    if (this.cell !== null) pen.strokeRect(...this.rectangle(this.cell, view));
    if (this.event !== null) ring(pen, dots.pixel(this.event, view), 8, INK);
  }

  totals(step) {
    const row = this.data.steps[step],
      floor = (name) => (row.at_least?.split(" ").includes(name) ? "at least " : "");
    const facts = [
      ["Expected events", floor("expected") + number(row.expected, 3)],
      ...this.byType(step, (at) => this.data.kinds[at][1]),
      ["90% interval", `${floor("q05")}${whole(row.q05)} to ${floor("q95")}${whole(row.q95)}`],
      ["At least one", `${floor("probability")}${number(100 * row.probability, 3)}%`],
      "observed" in row && ["Observed", whole(row.observed)],
    ];
    return [make("h4", {}, "The whole region"), factList(facts)];
  }

  areaFacts() {
    const close = button("×", () => this.select(null), "Close");
    return this.area ? [make("h4", {}, this.area.name, close), factList(this.area.facts)] : [];
  }

  cellFacts(step) {
    const { cell, data, words } = this,
      floor = data.capped ? "at least " : "";
    if (cell === null) return [];
    const edges = (index, axis) =>
      [index, index + 1].map((edge) => words.coordinate(edge * data.cell, axis, data.cell / 1000)).join(" to ");
    const interval = `${floor}${whole(data.columns["cell.q05"][cell])} to ${floor}${whole(data.columns["cell.q95"][cell])}`;
    const facts = [
      [words.geographic ? "Longitude" : "x", edges(this.x[cell], 0)],
      [words.geographic ? "Latitude" : "y", edges(this.y[cell], 1)],
      ["Expected events", floor + number(this.expected[cell], 3)],
      ...this.byType(step, (at) => data.columns[`cell.kind.${at}`][cell]),
      step === data.steps.length - 1 && ["90% interval", interval],
      ["At least one", `${floor}${number(100 * this.chance[cell], 3)}%`],
      this.observed && ["Observed", whole(this.observed[cell])],
    ];
    return [
      make(
        "h4",
        {},
        "This cell",
        button("×", () => this.select(null), "Close"),
      ),
      factList(facts),
    ];
  }

  // Known for the whole window only.
  byType(step, expected) {
    const { kinds, steps, capped } = this.data;
    const row = ([name], at) => [`of type ${name}`, (capped ? "at least " : "") + number(expected(at), 3)];
    return step === steps.length - 1 ? kinds.map(row) : [];
  }

  eventFacts() {
    if (this.event === null) return [];
    return [
      make("h4", {}, this.event < this.data.earlier ? "An earlier event" : "An event that happened"),
      factList(this.dots.facts(this.event)),
    ];
  }

  leading() {
    const rows = this.data.spots.map((spot) => {
      const place = L.latLng(spot.y, spot.x);
      const go = () => {
        this.map.panInside(place, { padding: [40, 40], animate: false });
        if (this.data.named) this.select(null, null, spot);
        else this.select(this.cellAt(place));
      };
      const words = make("span", {}, spot.name, make("small", {}, `${spot.expected} expected in the whole period`));
      return make("li", {}, button([make("b", {}, spot.rank), words], go));
    });
    return [
      make("p", {}, "Click a cell or an event for its figures."),
      ...(rows.length ? [make("h5", {}, "The riskiest places"), make("ul", {}, rows)] : []),
    ];
  }
}
