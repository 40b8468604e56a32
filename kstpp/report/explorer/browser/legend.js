// What colours mean.
const shade = (colours, place) => colours[Math.round(clamp(place, 0, 1) * (colours.length - 1))];

// `ticks` are pairs of a place from 0 to 1 and a label.
function rampLegend(colours, ticks) {
  const legend = make("div", { className: "ramp" });
  legend.style.backgroundImage = `linear-gradient(to right, ${colours})`;
  for (const [place, label] of ticks) {
    const tick = legend.appendChild(make("span", {}, label));
    Object.assign(tick.style, {
      left: `${100 * place}%`,
      translate: `${place < 0.02 ? 0 : place > 0.98 ? -100 : -50}%`,
    });
  }
  return legend;
}

// A key that also shows and hides what it names.
function toggle(colour, label, onchange) {
  const box = make("input", { type: "checkbox", checked: true, onchange: () => onchange(box.checked) });
  return make("label", {}, box, key(colour, label));
}

function key(colour, label) {
  const dot = make("span", { className: "key" });
  dot.style.background = colour;
  return make("span", { className: "keyed" }, dot, label);
}
