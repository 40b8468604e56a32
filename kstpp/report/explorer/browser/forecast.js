// The map of a forecast: cells from the start up to the slider, the events before it, and what happened.
const EARLIER = "#566272",
  HAPPENED = "#c2402f";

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
    map.on("click", ({ latlng, containerPoint }) => {
      const event = dots.nearest(this.shown, containerPoint, 6),
        [across, up] = [latlng.lng, latlng.lat].map((at) => Math.floor(at / data.cell));
      const cell = x.findIndex((_, at) => x[at] === across && y[at] === up);
      this.select(cell < 0 ? null : cell, event);
    });
    holder.classList.add("pointing");
    colour(0);
  }

  // Each cell's figures from the start to the end of `step`.
  addUp(step) {
    const { columns, simulations } = this.data;
    const sum = (table, name, parts) => {
      const { [`${table}.step`]: steps, [`${table}.cell`]: cells, [`${table}.${name}`]: values } = columns,
        sums = new Float64Array(this.x.length);
      for (let at = 0; at < steps.length && steps[at] <= step; at++) sums[cells[at]] += values[at];
      return sums.map((total) => total / parts);
    };
    this.chance = sum("run", "first", simulations);
    this.expected = sum("run", "count", simulations);
    this.observed = columns.step && sum("seen", "count", 1);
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

  select(cell, event = null) {
    Object.assign(this, { cell, event });
    this.update();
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
    this.panel.replaceChildren(...[this.cellFacts(step), this.eventFacts(), this.totals(step), this.leading()].flat());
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
    const { way, data } = this,
      values = this[way.figure];
    const cells = Array.from(values.keys()).filter((cell) => values[cell] > 0);
    const rows = cells
      .sort((a, b) => values[b] - values[a] || this.expected[b] - this.expected[a])
      .slice(0, LISTED)
      .map((cell) => {
        const [x, y] = [this.x, this.y].map((indices) => (indices[cell] + 0.5) * data.cell);
        const go = () => {
          this.map.panInside([y, x], { padding: [40, 40], animate: false });
          this.select(cell);
        };
        return make(
          "li",
          {},
          button(
            [make("b", {}, way.say(values[cell])), make("span", {}, this.words.where(x, y, data.cell / 1000))],
            go,
          ),
        );
      });
    return [
      make("p", {}, "Click a cell or an event for its figures."),
      ...(rows.length ? [make("h5", {}, `Highest ${way.name}`), make("ul", {}, rows)] : []),
    ];
  }
}
