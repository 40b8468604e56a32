// The map itself: region, shores and borders, a net of coordinates, a scale bar. Degrees are in Mercator's projection,
// which keeps the shape of the surroundings of every event.
const INK = "#1d2733",
  SOFT = "#566272",
  SEA = "#e3edf5",
  LAND = "#fcfbf7",
  UNCHARTED = "#eceef1";
const HEIGHTS = { land: 210, cells: 220, lines: 230, dots: 240, net: 250 };
const POLE = 89.9;

const boundsOf = ([west, south, east, north]) => L.latLngBounds([south, west], [north, east]);

function openMap(holder, data, words) {
  L.Projection.SphericalMercator.MAX_LATITUDE = POLE;
  const map = L.map(holder, {
    crs: words.geographic ? L.CRS.EPSG3857 : L.CRS.Simple,
    ...{
      minZoom: -200,
      maxZoom: 200,
      zoomSnap: 0,
      wheelPxPerZoomLevel: 50,
      zoomAnimation: false,
      attributionControl: false,
    },
  });
  const home = boundsOf(data.view),
    goHome = () => map.fitBounds(home, { padding: [28, 28], animate: false });
  goHome();
  map
    .setMinZoom(map.getZoom() - 1.5)
    .setMaxZoom(words.geographic ? Math.max(19, map.getZoom() + 3) : map.getZoom() + 12);
  map.homeZoom = map.getZoom();
  if (data.charted) addCoasts(map, data);
  const lines = L.canvas({ pane: `at${HEIGHTS.lines}`, padding: 0.4 });
  paneAt(map, HEIGHTS.lines);
  const draw = (paths, look) => L.polyline(paths, { renderer: lines, interactive: false, ...look }).addTo(map);
  if (data.charted) {
    draw(pathsOf(data, "states"), { color: "#b5adb8", weight: 0.7 });
    draw(pathsOf(data, "countries"), { color: "#8d7f94", weight: 1.1 });
    draw(pathsOf(data, "shores").flatMap(withoutSeams), { color: "#7797b0", weight: 0.9 });
    // Outside the box the paths take short cuts, and the lack of a shore would pass for sea.
    const around = (box) => [box.getSouthWest(), box.getNorthWest(), box.getNorthEast(), box.getSouthEast()];
    const look = { renderer: lines, interactive: false, stroke: false, fillColor: UNCHARTED, fillOpacity: 1 };
    L.polygon([around(boundsOf([-1e4, -90, 1e4, 90])), around(boundsOf(data.charted))], look).addTo(map);
  }
  if (data.columns["areas.x"]) draw(pathsOf(data, "areas"), { color: INK, weight: 0.7, opacity: 0.6 });
  draw(pathsOf(data, "outline"), { color: INK, weight: 1.3, opacity: 0.75 });
  new Sheet(HEIGHTS.net, (pen, view) => drawNet(pen, view, map, words)).addTo(map);
  addControl(map, "topleft", button("Whole region", goHome));
  addScale(map, words);
  letThePageScroll(holder);
  return map;
}

function pathsOf({ columns }, name) {
  const x = columns[`${name}.x`],
    y = columns[`${name}.y`],
    starts = columns[`${name}.start`];
  return Array.from(starts, (start, index) =>
    Array.from(x.subarray(start, starts[index + 1]), (east, at) => L.latLng(y[start + at], east)),
  );
}

function addCoasts(map, data) {
  map.getContainer().style.background = SEA;
  paneAt(map, HEIGHTS.land);
  const renderer = L.canvas({ pane: `at${HEIGHTS.land}`, padding: 0.4 }),
    shores = pathsOf(data, "shores");
  const look = { renderer, interactive: false, stroke: false, fillColor: LAND, fillOpacity: 1 };
  if (shores.length) L.polygon(shores, look).addTo(map);
}

// The data cut land in two at 180 degrees, and Antarctica at 0 too. Those cuts are no shore.
function withoutSeams(ring) {
  const onCut = ({ lat, lng }) =>
    Math.abs(lng - 180 * Math.round(lng / 180)) < 1e-6 && (lat < -60 || Math.round(lng / 180) % 2);
  const pieces = [[]];
  ring.forEach((point, at) => {
    if (at && onCut(point) && onCut(ring[at - 1])) pieces.push([]);
    pieces.at(-1).push(point);
  });
  return pieces;
}

function drawNet(pen, view, map, words) {
  const seen = map.getBounds(),
    limit = words.geographic ? 90 : Infinity;
  const spans = [
    [seen.getWest(), seen.getEast()],
    [seen.getSouth(), seen.getNorth()],
  ];
  Object.assign(pen, { font: "11px system-ui, sans-serif", lineJoin: "round" });
  spans.forEach(([low, high], axis) => {
    let step = roundNumber(((high - low) * (axis ? 170 : 230)) / (axis ? view.height : view.width));
    if (words.geographic && step > 10) step = step > 20 ? 60 : 30;
    for (let index = Math.ceil(low / step); index * step <= high; index++) {
      if (axis && Math.abs(index * step) >= limit) continue;
      const { x, y } = map.latLngToContainerPoint(
        axis ? [index * step, seen.getWest()] : [seen.getNorth(), index * step],
      );
      pen.fillStyle = "#1d273314";
      pen.fillRect(...(axis ? [0, y, view.width, 1] : [x, 0, 1, view.height]));
      const label = [words.coordinate(index * step, axis, step), ...(axis ? [view.width - 4, y - 3] : [x + 4, 13])];
      if (axis ? y < 30 : x < 100 || x > view.width - 50) continue;
      Object.assign(pen, {
        textAlign: axis ? "right" : "left",
        fillStyle: SOFT,
        strokeStyle: "#ffffffcc",
        lineWidth: 3,
      });
      pen.strokeText(...label);
      pen.fillText(...label);
    }
  });
}

function addControl(map, position, element) {
  L.DomEvent.disableClickPropagation(element);
  Object.assign(L.control({ position }), { onAdd: () => element }).addTo(map);
}

// Leaflet's own bar knows only metres and miles.
function addScale(map, words) {
  const bar = make("div", { className: "scale", title: "True at the middle of the map" });
  const update = () => {
    const middle = map.project(map.getCenter());
    const pixel = map.distance(map.unproject(middle), map.unproject(middle.add([1, 0]))),
      length = roundNumber(160 * pixel);
    bar.style.width = `${length / pixel}px`;
    bar.textContent = words.distance(length);
  };
  addControl(map, "bottomleft", bar);
  map.on("move", update);
  update();
}

// `describe` gives the words for what lies at a pixel, or nothing.
function labelOnHover(map, describe) {
  const holder = map.getContainer(),
    label = holder.appendChild(make("div", { className: "hover", hidden: true }));
  map.on("mousemove", ({ containerPoint, latlng }) => {
    const text = describe(containerPoint, latlng),
      right = containerPoint.x > holder.clientWidth / 2;
    Object.assign(label, { hidden: !text, textContent: text || "" });
    holder.classList.toggle("pointing", !!text);
    label.style.left = `${containerPoint.x}px`;
    label.style.top = `${containerPoint.y}px`;
    label.style.translate = `${right ? "calc(-100% - 12px)" : "12px"} ${containerPoint.y < 50 ? "12px" : "-110%"}`;
  });
  map.on("mouseout movestart click", () => (label.hidden = true));
}

// Enter acts as a click at the middle of the map, which the arrow keys move. Escape acts as one on nothing.
function selectByKeys(map, enter, escape) {
  const holder = map.getContainer();
  holder.addEventListener("keydown", ({ key, target }) => {
    if (key === "Enter" && target === holder) enter(map.getSize().divideBy(2));
  });
  holder.parentElement.addEventListener("keydown", ({ key }) => key === "Escape" && escape());
}

// The wheel zooms, unless the map has only just scrolled under the pointer.
function letThePageScroll(holder) {
  let scrolled = -Infinity;
  addEventListener("scroll", () => (scrolled = performance.now()), { passive: true });
  const pass = (event) => performance.now() - scrolled < 300 && event.stopPropagation();
  holder.parentElement.addEventListener("wheel", pass, { capture: true, passive: true });
}
