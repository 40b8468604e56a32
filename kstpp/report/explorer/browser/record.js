// The map of a record, with a panel for the chosen event and a clock.
const GREY = "#8b95a1";

const typeColour = (data, code) => data.colours.kinds[code] ?? `hsl(${137.5 * code} 45% ${code % 2 ? 30 : 62}%)`;

// Each way to colour the dots: its name, an event's colour, and its legend.
function colourings(dots, clock) {
  const { data, words } = dots,
    { triggered } = data.columns,
    ways = [];
  const ramp = data.colours.triggered,
    dark = data.colours.sequential.slice(18);
  if (data.types) {
    const colours = data.types.map((_, code) => typeColour(data, code));
    ways.push({ name: data.type, colourOf: (i) => colours[data.columns.type[i]], legend: () => "" });
  }
  if (triggered) {
    const colourOf = (i) => (triggered[i] < 0 ? GREY : shade(ramp, triggered[i]));
    const legend = () =>
      rampLegend(ramp, [
        [0, "0%: background"],
        [1, "triggered: 100%"],
      ]);
    ways.push({ name: "chance that it was triggered", colourOf, legend });
  }
  const period = () => clock.to - clock.from || 1,
    edge = (time) => words.when(time, period() / (words.dated ? 10 : 100));
  ways.push({
    name: "time",
    colourOf: (i) => shade(dark, (dots.t[i] - clock.from) / period()),
    legend: () =>
      rampLegend(dark, [
        [0, edge(clock.from)],
        [1, edge(clock.to)],
      ]),
  });
  if (dots.marks) {
    const low = data.marks[0],
      high = data.marks.at(-1);
    const legend = () =>
      rampLegend(dark, [
        [0, number(low, 3)],
        [1, number(high, 3)],
      ]);
    ways.push({ name: data.mark, colourOf: (i) => shade(dark, (dots.marks[i] - low) / (high - low || 1)), legend });
  }
  return ways;
}

class RecordMap {
  constructor({ toolbar, holder, panel, stage }, data) {
    const words = new Words(data),
      map = openMap(holder, data, words),
      dots = new Dots(map, data, words);
    const clock = new Clock(words, () => this.filter()),
      ways = colourings(dots, clock);
    Object.assign(this, {
      data,
      map,
      dots,
      clock,
      panel,
      way: ways[0],
      family: null,
      legend: make("div", { className: "legend" }),
    });
    this.all = Uint32Array.from(dots.t, (_, i) => i);
    this.sheet = new Sheet(HEIGHTS.dots, (pen, view) => this.paint(pen, view)).addTo(map);
    if (data.sequences.length > 1) {
      this.sequences = menu("Sequence", [`all ${whole(data.sequences.length)}`, ...data.sequences], (index) =>
        this.keepTo(index - 1),
      );
      toolbar.append(this.sequences.label);
    }
    const colour = menu(
      "Colour",
      ways.map(({ name }) => name),
      (index) => {
        this.way = ways[index];
        this.filter();
      },
    );
    toolbar.append(colour.label, this.legend);
    if (data.magnitudes) toolbar.append(make("span", {}, `Size: ${data.mark}`));
    this.hidden = new Set();
    const show = (code) => (shown) => {
      this.hidden[shown ? "delete" : "add"](code);
      this.count();
    };
    const toggles = data.types?.map((name, code) => toggle(typeColour(data, code), name, show(code)));
    if (toggles) this.types = toolbar.appendChild(make("div", { className: "bar" }, toggles));
    stage.append(clock.element);
    map.on("click", ({ containerPoint }) => this.select(this.under(containerPoint)));
    map.on("mousemove", ({ containerPoint }) =>
      holder.classList.toggle("pointing", this.under(containerPoint) !== null),
    );
    map.on("moveend", () => this.family || this.describe());
    holder.addEventListener("keydown", ({ key }) => key === "Escape" && this.select(null));
    this.keepTo(-1);
  }

  // Show one sequence, or with -1 all.
  keepTo(index) {
    const { sequence, "sequence.start": starts, "sequence.end": ends } = this.data.columns;
    this.sequence = index;
    if (this.sequences) this.sequences.select.selectedIndex = index + 1;
    if (index >= 0 && this.family && sequence[this.family.event] !== index) this.family = null;
    const start = starts[index] ?? starts.reduce((a, b) => Math.min(a, b)),
      end = ends[index] ?? ends.reduce((a, b) => Math.max(a, b));
    this.clock.cover(start, end);
    this.count();
    this.describe();
  }

  // Find the events of the chosen sequence and types.
  count() {
    const { sequence, type, triggered } = this.data.columns;
    this.kept = this.all.filter(
      (i) => (this.sequence < 0 || sequence[i] === this.sequence) && !this.hidden.has(type?.[i]),
    );
    this.clock.count(this.kept, this.dots.t, triggered);
  }

  filter() {
    this.shown = this.kept.filter((i) => this.clock.holds(this.dots.t[i]));
    this.legend.replaceChildren(this.way.legend());
    this.types?.classList.toggle("plain", this.way.name !== this.data.type);
    this.sheet.redraw();
    if (!this.family) this.describe();
    return this.shown.length;
  }

  under(point) {
    return (this.family && this.dots.nearest(this.family.members, point, 5)) ?? this.dots.nearest(this.shown, point);
  }

  select(event, reveal = false) {
    this.family = event === null ? null : new Family(this.dots, event);
    if (reveal) this.family.zoom();
    this.sheet.redraw();
    this.describe();
    this.panel.scrollTop = 0;
  }

  paint(pen, view) {
    pen.globalAlpha = this.family ? 0.28 : 0.8;
    const seen = this.dots.inView(this.shown, view);
    this.sheet.slow = seen.length > MOST_DISCS / 4;
    this.dots.draw(pen, view, seen, this.way.colourOf);
    this.family?.draw(pen, view);
  }

  describe() {
    const remark = this.data.remark && make("p", { className: "remark" }, this.data.remark);
    const focused = this.panel.contains(document.activeElement);
    this.panel.replaceChildren(...[...(this.family ? this.chosen() : this.overview()), remark].filter(Boolean));
    if (focused) this.panel.focus({ preventScroll: true });
  }

  overview() {
    const { dots } = this,
      { offspring } = this.data.columns,
      seen = dots.inView(this.shown, viewOf(this.map));
    const hint = `Click an event to see ${offspring ? "its likely parents and offspring" : "what is known of it"}.`;
    const parts = [make("h4", {}, `${counted(seen.length, "event")} in view`), make("p", {}, hint)],
      leading = [];
    for (const i of offspring ? seen : []) {
      if (offspring[i] <= (offspring[leading[LISTED - 1]] ?? 0)) continue;
      leading.push(i);
      leading.sort((a, b) => offspring[b] - offspring[a]).splice(LISTED);
    }
    const rows = leading.map((i) =>
      eventRow(dots, i, offspring[i].toFixed(offspring[i] < 100 ? 1 : 0), dots.when(i), () => this.select(i, true)),
    );
    if (rows.length) parts.push(make("h5", {}, "With most offspring, by the sum of shares"), make("ul", {}, rows));
    return parts;
  }

  chosen() {
    const { dots, data, family } = this,
      { event } = family,
      { sequence, number: numbers, row } = data.columns;
    const several = data.sequences.length > 1;
    const here = this.shown.filter((i) => dots.x[i] === dots.x[event] && dots.y[i] === dots.y[event] && i !== event);
    const follow = (other) => this.select(other, !this.map.getBounds().contains(dots.place(other)));
    const actions = [
      button(family.members.length > 1 ? "Zoom to its links" : "Zoom to it", () => family.zoom()),
      several && this.sequence < 0 && button("Only its sequence", () => this.keepTo(sequence[event])),
      here.length > 0 &&
        button(`Next of ${whole(here.length + 1)} at this place`, () =>
          this.select(here.find((i) => i > event) ?? here[0]),
        ),
    ];
    return [
      make(
        "h4",
        {},
        `Event ${numbers[event]}`,
        button("×", () => this.select(null), "Close"),
      ),
      factList([
        several && ["Sequence", data.sequences[sequence[event]]],
        ...dots.facts(event),
        row && ["Row of the file", String(row[event])],
      ]),
      make("div", { className: "bar" }, actions),
      ...family.describe(follow),
    ];
  }
}
