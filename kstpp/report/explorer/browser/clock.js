// Sliders through time.
function playable(slider, onchange, pause, advance = () => slider.stepUp()) {
  let timer = null;
  const ended = () => slider.valueAsNumber >= +slider.max;
  const stop = () => {
    timer = clearTimeout(timer);
    play.textContent = "Play";
  };
  const next = (move) => {
    if (!slider.isConnected) return;
    move();
    onchange();
    if (ended()) stop();
    else timer = setTimeout(() => requestAnimationFrame(() => timer && next(advance)), pause);
  };
  const play = button("Play", () => {
    if (timer) return stop();
    play.textContent = "Pause";
    next(ended() ? () => (slider.value = 0) : advance);
  });
  play.className = "play";
  slider.addEventListener("input", () => {
    stop();
    onchange();
  });
  return { play, stop };
}

const NOTCHES = 1000,
  BARS = 160;
const CALENDAR = [3652.5, 365.25, 30, 7, 1, 1 / 24, 1 / 1440];

// A window `from`..`to` on the record, over a histogram in which a drag chooses any other.
class Clock {
  constructor(words, onchange) {
    Object.assign(this, { words, onchange, length: Infinity });
    this.slider = make("input", { type: "range", min: 0, max: 1, step: "any", ariaLabel: "Time" });
    this.canvas = make("canvas", { role: "img", title: "Drag to choose a period" });
    this.output = make("output");
    this.hint = make("small");
    this.menu = menu("Show", [], (index) => this.choose(this.lengths[index], this.to));
    // A step is never longer than the window, so that Play shows every event.
    const advance = () => {
      const shown = this.length / this.span;
      this.slider.valueAsNumber += Math.min(clamp(shown / 4, 1 / NOTCHES, 0.008), 0.9 * shown);
    };
    const { play, stop } = playable(
      this.slider,
      () => this.moveTo(this.start + this.slider.value * this.span),
      70,
      advance,
    );
    const step = (sign) => () => this.moveTo(this.to + sign * (this.length < Infinity ? this.length : this.span / 50));
    const controls = [
      play,
      button("‹", step(-1), "Earlier"),
      button("›", step(1), "Later"),
      this.menu.label,
      this.output,
    ];
    this.strip = make("div", { className: "strip" }, this.canvas);
    this.element = make(
      "div",
      { className: "clock" },
      this.hint,
      this.strip,
      this.slider,
      make("div", { className: "bar" }, controls),
    );
    this.letDrag(stop);
    new ResizeObserver(() => this.bars && this.draw()).observe(this.strip);
  }

  cover(start, end) {
    Object.assign(this, { start, end, to: end, span: end - start || 1 });
    const offered = this.words.dated ? CALENDAR : [4, 20, 100, 500].map((parts) => roundNumber(this.span / parts));
    this.offered = [Infinity, ...offered.filter((length) => length < this.span / 2 && length > this.span / 1e6)];
    this.offer(Infinity);
  }

  count(events, times, triggered) {
    Object.assign(this, { triggered, bars: Array.from({ length: BARS }, () => [0, 0]) });
    for (const i of events) {
      const bar = this.bars[clamp(Math.floor((BARS * (times[i] - this.start)) / this.span), 0, BARS - 1)];
      bar[0] += 1;
      bar[1] += Math.max(triggered?.[i] ?? 0, 0);
    }
    this.moveTo(this.to);
  }

  offer(length) {
    this.length = length;
    this.lengths = [...new Set([...this.offered, length])];
    const name = (each) => `${each < Infinity ? this.words.duration(each) : "everything"} up to the slider`;
    this.menu.select.replaceChildren(...this.lengths.map((each) => new Option(name(each))));
    this.menu.select.selectedIndex = this.lengths.indexOf(length);
  }

  choose(length, to) {
    this.offer(length);
    this.moveTo(to);
  }

  moveTo(to) {
    this.to = clamp(to, this.start, this.end);
    this.from = Math.max(this.to - this.length, this.start);
    this.slider.value = (this.to - this.start) / this.span;
    const finest = Math.min(this.length, this.span) / 60;
    const [from, until] = [this.from, this.to].map((time) =>
      this.words.when(time, this.words.dated ? Math.max(finest, 1 / 86400) : finest / 10),
    );
    this.slider.ariaValueText = until;
    this.output.textContent = `${from} to ${until}: ${counted(this.onchange(), "event")}`;
    this.draw();
  }

  // Rounding may have put an event just outside the record.
  holds(time) {
    return (time >= this.from || this.from <= this.start) && (time <= this.to || this.to >= this.end);
  }

  draw() {
    const width = this.strip.clientWidth,
      height = 50,
      pen = cleared(this.canvas, width, height + 16);
    const most = Math.max(1, ...this.bars.map(([count]) => count)),
      wide = width / BARS;
    this.bars.forEach((counts, index) => {
      counts.forEach((count, part) => {
        const tall = (height * count) / most;
        pen.fillStyle = part ? INK : "#9aa4b0";
        pen.fillRect(index * wide, height - tall, Math.max(wide - 1, 1), tall);
      });
    });
    const [left, right] = [this.from, this.to].map((time) => (width * (time - this.start)) / this.span);
    pen.fillStyle = "#ffffffb8";
    pen.fillRect(0, 0, left, height);
    pen.fillRect(right, 0, width, height);
    pen.fillStyle = "#1d273312";
    pen.fillRect(left, 0, Math.max(right - left, 1.5), height);
    Object.assign(pen, { font: "11px system-ui, sans-serif", fillStyle: SOFT });
    const bars = `Events in each ${this.words.duration(this.span / BARS)}, at most ${whole(most)}`;
    this.hint.textContent = `${bars}${this.triggered ? "; the dark part is triggered" : ""}. Drag to choose a period.`;
    const ticks = this.words.ticks(this.start, this.end, Math.max(width / 120, 2.5));
    for (const [time, label] of ticks) {
      const x = (width * (time - this.start)) / this.span,
        half = pen.measureText(label).width / 2;
      pen.fillRect(x, height, 1, 4);
      pen.fillText(label, clamp(x - half, 0, width - 2 * half), height + 15);
    }
    this.canvas.ariaLabel = `Events over time: ${ticks.map(([, label]) => label).join(", ")}`;
  }

  letDrag(stop) {
    const { canvas } = this,
      timeAt = (x) => this.start + this.span * clamp(x / canvas.clientWidth, 0, 1);
    let anchor = null;
    canvas.onpointerdown = ({ offsetX, pointerId }) => {
      stop();
      anchor = offsetX;
      canvas.setPointerCapture(pointerId);
    };
    canvas.onpointermove = ({ offsetX }) => {
      if (anchor === null) return;
      const [from, to] = [timeAt(Math.min(anchor, offsetX)), timeAt(Math.max(anchor, offsetX))];
      if (Math.abs(offsetX - anchor) > 2 && to > from) this.choose(to - from, to);
    };
    canvas.onpointerup = ({ offsetX }) => {
      if (Math.abs(offsetX - anchor) <= 2) this.moveTo(timeAt(offsetX));
      anchor = null;
    };
    canvas.onpointercancel = () => (anchor = null);
  }
}
