// One event with the earlier events that bore on it and the later ones that it bore on: on the map, and in words.
const ROLES = {
  parents: { title: "Likely parents", colour: "#7a3fb0", order: "before" },
  offspring: { title: "Likely offspring", colour: "#0e8a5f", order: "later" },
  inhibitors: { title: "Made less likely by", colour: "#0b2545", order: "before", dashes: [5, 4] },
  inhibited: { title: "Happened in spite of it", colour: "#b07a0c", order: "later", dashes: [5, 4] },
};
const LISTED = 8;

class Family {
  // `shows` says whether the filters let an event through.
  constructor(dots, event, shows) {
    Object.assign(this, { dots, event, parents: [], offspring: [], inhibitors: [], inhibited: [] });
    const { "link.target": targets, "link.back": backs, "link.share": shares } = dots.data.columns;
    targets.forEach((target, at) => {
      const source = target - backs[at],
        share = shares[at];
      if (target === event) this[share > 0 ? "parents" : "inhibitors"].push({ other: source, share });
      if (source === event) this[share > 0 ? "offspring" : "inhibited"].push({ other: target, share });
    });
    this.explained = this.parents.reduce((sum, { share }) => sum + share, 0);
    this.filtered = 0;
    for (const role in ROLES) {
      const shown = this[role].filter(({ other }) => shows(other));
      this.filtered += this[role].length - shown.length;
      this[role] = shown.sort((one, two) => Math.abs(two.share) - Math.abs(one.share));
    }
    this.members = [...Object.keys(ROLES).flatMap((role) => this[role].map(({ other }) => other)), event];
  }

  // On a map of the whole globe the short way to a relative may lead off its side.
  placeOf(other) {
    const { x, y, words } = this.dots,
      turns = words.geographic ? Math.round((x[other] - x[this.event]) / 360) : 0;
    return L.latLng(y[other], x[other] - 360 * turns);
  }

  zoom() {
    const { map } = this.dots,
      bounds = L.latLngBounds(this.members.map((other) => this.placeOf(other)));
    const maxZoom = bounds.getNorthEast().equals(bounds.getSouthWest(), 0)
      ? Math.max(map.getZoom(), map.homeZoom + 3)
      : map.homeZoom + 9;
    map.fitBounds(bounds, { padding: [60, 60], maxZoom, animate: false });
  }

  draw(pen, view) {
    const { dots } = this,
      centre = dots.pixel(this.event, view),
      roles = Object.entries(ROLES).reverse();
    for (const [role, { colour, dashes }] of roles) {
      pen.setLineDash(dashes ?? []);
      const faint = this[role].length > 50 ? 0.4 : 1;
      for (const { other, share } of this[role]) {
        const end = dots.map.latLngToContainerPoint(this.placeOf(other)),
          weight = Math.min(Math.abs(share), 1);
        Object.assign(pen, {
          strokeStyle: colour,
          lineWidth: 1 + 2 * weight * faint,
          globalAlpha: faint * (0.4 + 0.5 * weight),
        });
        pen.beginPath();
        pen.moveTo(...centre);
        pen.lineTo(end.x, end.y);
        pen.stroke();
      }
    }
    pen.setLineDash([]);
    pen.globalAlpha = 1;
    for (const [role, { colour }] of roles) {
      for (const { other } of this[role])
        ring(pen, dots.pixel(other, view), this[role].length > 50 ? 2.5 : 4.5, colour, true);
    }
    ring(pen, centre, 9, INK);
  }

  describe(select) {
    const { event, dots } = this,
      { triggered, offspring } = dots.data.columns,
      thinned = dots.data.thinned;
    const parts = [],
      say = (text) => parts.push(make("p", {}, text));
    const list = (role) => {
      parts.push(make("h5", {}, key(ROLES[role].colour, ROLES[role].title)));
      return () => parts.push(this.list(role, select));
    };
    if (triggered && triggered[event] < 0) {
      say("It came before the period that is explained, so its parents were not sought.");
    } else if (triggered) {
      const rows = list("parents");
      say(
        `The chance that earlier events triggered it is ${{ 0: "under 1%", 1: "over 99%" }[triggered[event]] ?? percent(triggered[event])}.`,
      );
      rows();
      const rest = triggered[event] - this.explained;
      if (rest > 0.045)
        say(
          `About ${percent(rest)} is spread over other earlier events${thinned ? ", or ones that this page leaves out" : ""}.`,
        );
    }
    if (triggered) {
      const rows = list("offspring");
      say(`It triggered ${offspring[event] ? `about ${offspring[event].toFixed(1)}` : "under 0.1"} events.`);
      rows();
    }
    for (const role of ["inhibitors", "inhibited"]) if (this[role].length) list(role)();
    if (this.filtered) say(`The filters hide ${counted(this.filtered, "linked event")}.`);
    return parts;
  }

  list(role, select, most = LISTED) {
    const { dots, event } = this,
      { words, data } = dots,
      links = this[role];
    const rows = links.slice(0, most).map(({ other, share }) => {
      const lag = Math.abs(dots.t[other] - dots.t[event]),
        length = dots.map.distance(dots.place(other), dots.place(event));
      const when = lag ? `${words.duration(lag)} ${ROLES[role].order}` : "same recorded time";
      const size = share <= data.lowest ? `≤ ${percent(share)}` : percent(share);
      return eventRow(
        dots,
        other,
        size,
        `${when}, ${length ? `${words.distance(length)} away` : "same place"}`,
        select,
      );
    });
    const list = make("ul", { className: role }, rows);
    const more = button(`${whole(links.length - most)} more`, () =>
      list.replaceWith(this.list(role, select, 10 * most)),
    );
    if (links.length > most) list.append(make("li", { className: "more" }, more));
    return list;
  }
}

function eventRow(dots, event, figure, text, select) {
  const { data } = dots,
    sequence = data.sequences.length > 1 && data.sequences[data.columns.sequence[event]];
  const about = [
    sequence,
    `event ${data.columns.number[event]}`,
    dots.typeOf(event),
    dots.marks && `${data.mark} ${number(dots.marks[event], 3)}`,
  ];
  const words = make("span", {}, text, make("small", {}, about.filter(Boolean).join(", ")));
  return make(
    "li",
    {},
    button([make("b", {}, figure), words], () => select(event)),
  );
}
