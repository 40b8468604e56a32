// A canvas over the map, for more shapes than Leaflet's own layers can hold. `paint` gets a context and the view.
const Sheet = L.Layer.extend({
  initialize(height, paint) {
    Object.assign(this, { height, paint, canvas: make("canvas", { className: "sheet" }) });
  },

  onAdd(map) {
    paneAt(map, this.height).append(this.canvas);
    map.on("moveend resize", this.redraw, this);
    // One that says that it is slow just slides along with a drag.
    map.on("move", () => this.slow || this.redraw());
    this.redraw();
  },

  onRemove() {
    this.canvas.remove();
  },

  redraw() {
    this.waiting ??= requestAnimationFrame(() => {
      this.waiting = null;
      if (!this.canvas.isConnected) return;
      const view = viewOf(this._map);
      L.DomUtil.setPosition(this.canvas, this._map.containerPointToLayerPoint([0, 0]));
      this.paint(cleared(this.canvas, view.width, view.height), view);
    });
  },
});

function paneAt(map, height) {
  const pane = map.getPane(`at${height}`) ?? map.createPane(`at${height}`);
  pane.style.zIndex = height;
  return pane;
}

// A place that is at u, v at zoom 0 is shown at the pixel scale * u - left, scale * v - top.
function viewOf(map) {
  const corner = map.getPixelBounds().min,
    size = map.getSize();
  return { scale: 2 ** map.getZoom(), left: corner.x, top: corner.y, width: size.x, height: size.y };
}

function cleared(canvas, width, height) {
  Object.assign(canvas, { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) });
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return pen;
}
