// Events as dots: where they are on the screen, how large, and which one a click means.
const TURN = 2 * Math.PI;
const MOST_DISCS = 20000,
  LARGE = 3;

class Dots {
  constructor(map, data, words) {
    const { t, x, y, mark } = data.columns;
    Object.assign(this, { map, data, words, t, x, y, u: x.slice(), v: y.slice(), count: t.length });
    this.marks = mark?.map((code) => data.marks[code]);
    for (let i = 0; i < t.length; i++) ({ x: this.u[i], y: this.v[i] } = map.project(this.place(i), 0));
    const grown = (value) => 0.85 + 5 * ((value - data.marks[0]) / Math.max(data.marks.at(-1) - data.marks[0], 3)) ** 2;
    this.sizes = data.magnitudes && mark ? this.marks.map(grown) : new Float32Array(t.length).fill(1);
  }

  place(i) {
    return L.latLng(this.y[i], this.x[i]);
  }

  pixel(i, { scale, left, top }) {
    return [scale * this.u[i] - left, scale * this.v[i] - top];
  }

  inView(events, { scale, left, top, width, height }) {
    const { u, v } = this;
    return events.filter((i) => {
      const x = scale * u[i] - left,
        y = scale * v[i] - top;
      return x > -8 && y > -8 && x < width + 8 && y < height + 8;
    });
  }

  // Without the small dots that lie under two later ones.
  uncovered(events, { scale, left, top, width, height }) {
    const { u, v, sizes } = this,
      across = width + 16,
      layers = new Uint32Array(across * (height + 16));
    const shows = (i) =>
      layers[((scale * v[i] - top + 8) | 0) * across + ((scale * u[i] - left + 8) | 0)]++ < 2 || sizes[i] > 2;
    return events.slice().reverse().filter(shows).reverse();
  }

  // The more there are, the smaller; and squares where discs would be slow and look the same.
  draw(pen, view, events, colourOf, radius = clamp(130 / Math.sqrt(events.length), 1.1, 4)) {
    const { u, v, sizes } = this,
      { scale, left, top } = view,
      large = [],
      many = events.length > MOST_DISCS;
    const disc = (i) => {
      pen.beginPath();
      pen.arc(scale * u[i] - left, scale * v[i] - top, this.radiusOf(i), 0, TURN);
    };
    this.radius = radius;
    let last;
    for (const i of many ? this.uncovered(events, view) : events) {
      const colour = colourOf(i),
        half = 0.89 * radius * sizes[i];
      if (colour !== last) pen.fillStyle = last = colour;
      if (sizes[i] > LARGE) large.push(i);
      if (many && half < 2) {
        pen.fillRect(scale * u[i] - left - half, scale * v[i] - top - half, 2 * half, 2 * half);
      } else {
        disc(i);
        pen.fill();
      }
    }
    // A large earthquake lies under its aftershocks.
    Object.assign(pen, { strokeStyle: INK, lineWidth: 0.8 });
    for (const i of large) {
      disc(i);
      pen.stroke();
    }
  }

  radiusOf(i) {
    return Math.min(this.radius, 2.6) * (this.sizes[i] - 1) + this.radius;
  }

  // The largest of the outlined discs among `events` that hold a pixel.
  around(events, point) {
    const view = viewOf(this.map);
    let found = null;
    for (const i of events) {
      if (this.sizes[i] <= (this.sizes[found] ?? LARGE)) continue;
      const [x, y] = this.pixel(i, view);
      if (Math.hypot(x - point.x, y - point.y) <= this.radiusOf(i) + 1) found = i;
    }
    return found;
  }

  // The nearest of `events` to a pixel, if any is close enough; of several at one place, the last.
  nearest(events, point, reach = 12) {
    const { scale, left, top } = viewOf(this.map);
    let found = null,
      least = reach ** 2;
    for (const i of events) {
      const squared = (scale * this.u[i] - left - point.x) ** 2 + (scale * this.v[i] - top - point.y) ** 2;
      if (squared <= least) [found, least] = [i, squared];
    }
    return found;
  }

  typeOf(i) {
    return this.data.types?.[this.data.columns.type[i]];
  }

  when(i) {
    return (this.words.dated ? "" : "t = ") + this.words.when(this.t[i], this.data.resolution?.[0]);
  }

  label(i) {
    const mark = this.marks && `${this.data.mark} ${number(this.marks[i], 3)}`;
    return [this.when(i), this.typeOf(i), mark].filter(Boolean).join(", ");
  }

  facts(i) {
    const { words, data } = this;
    return [
      ["Time", this.when(i) + (words.dated ? ` ${words.zone}` : "")],
      ["Place", words.where(this.x[i], this.y[i])],
      data.types && [data.type, this.typeOf(i)],
      this.marks && [data.mark, number(this.marks[i], 6)],
      ...(data.traits ?? []).map(([name, levels], at) => {
        const value = levels[data.columns[`trait.${at}`][i]] ?? "unknown";
        return [name, typeof value === "number" ? number(value, 6) : value];
      }),
    ];
  }
}

function ring(pen, [x, y], radius, colour, fill) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, TURN);
  Object.assign(pen, { strokeStyle: "white", lineWidth: fill ? 2 : 5, fillStyle: colour });
  pen.stroke();
  Object.assign(pen, { strokeStyle: colour, lineWidth: 2.2 });
  if (fill) pen.fill();
  else pen.stroke();
}
