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
    labelOnHover(map, (point) => {
      const event = this.under(point);
      return event !== null && dots.label(event);
    });
    map.on("moveend", () => this.family || this.describe());
    selectByKeys(
      map,
      (middle) => this.select(dots.nearest(this.shown, middle, middle.x + middle.y)),
      () => this.select(null),
    );
    this.keepTo(-1);
  }

  // Show one sequence, or with -1 all.
  keepTo(index) {
    const { "sequence.start": starts, "sequence.end": ends } = this.data.columns;
    this.sequence = index;
    if (this.sequences) this.sequences.select.selectedIndex = index + 1;
    const start = starts[index] ?? starts.reduce((a, b) => Math.min(a, b)),
      end = ends[index] ?? ends.reduce((a, b) => Math.max(a, b));
    this.clock.cover(start, end);
    this.count();
  }

  // Find the events of the chosen sequence and types.
  count() {
    this.kept = this.all.filter((i) => this.keeps(i));
    this.clock.count(this.kept, this.dots.t, this.data.columns.triggered);
  }

  keeps(i) {
    const { sequence, type } = this.data.columns;
    return (this.sequence < 0 || sequence[i] === this.sequence) && !this.hidden.has(type?.[i]);
  }

  familyOf(event) {
    const shows = (i) => this.keeps(i) && this.clock.holds(this.dots.t[i]);
    return event !== null && shows(event) ? new Family(this.dots, event, shows) : null;
  }

  filter() {
    this.shown = this.kept.filter((i) => this.clock.holds(this.dots.t[i]));
    this.legend.replaceChildren(this.way.legend());
    this.types?.classList.toggle("plain", this.way.name !== this.data.type);
    this.family &&= this.familyOf(this.family.event);
    this.sheet.redraw();
    this.describe();
    return this.shown.length;
  }

  under(point) {
    const { dots, family, shown } = this;
    return (family && dots.nearest(family.members, point, 5)) ?? dots.around(shown, point) ?? dots.nearest(shown, point);
  }

  select(event, reveal = false) {
    this.family = this.familyOf(event);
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
    this.panel.classList.toggle("chosen", !!this.family);
    if (focused) this.panel.focus({ preventScroll: true });
  }

  overview() {
    const { dots } = this,
      { offspring } = this.data.columns,
      seen = dots.inView(this.shown, viewOf(this.map));
    const hint = `Click an event to see ${offspring ? "its likely parents and offspring" : "what is known of it"}. On the map, Enter picks the one nearest the middle.`;
    const list = (title, values, say, least = -Infinity) => {
      const leading = [];
      for (const i of seen) {
        if (values[i] <= (leading.length < LISTED ? least : values[leading.at(-1)])) continue;
        leading.push(i);
        leading.sort((a, b) => values[b] - values[a]).splice(LISTED);
      }
      const rows = leading.map((i) => eventRow(dots, i, say(values[i]), dots.when(i), () => this.select(i, true)));
      return rows.length ? [make("h5", {}, title), make("ul", { ariaLabel: title }, rows)] : [];
    };
    const lists = [
      ...(dots.marks ? list(`Highest ${this.data.mark}`, dots.marks, (mark) => number(mark, 3)) : []),
      ...(offspring ? list("Most events triggered", offspring, (count) => count.toFixed(1), 0) : []),
    ];
    seen.reverse();
    return [
      make("h4", {}, `${counted(seen.length, "event")} in view`),
      make("p", {}, hint),
      ...(lists.length ? lists : list("Latest", dots.t, () => "")),
    ];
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
