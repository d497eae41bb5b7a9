// The interactive map: Leaflet on a flat plane, with the shapes read from the still map.

const OUTLINE = { color: "#000", opacity: 0.5, weight: 0.6, fillOpacity: 1, smoothFactor: 0 };
const FLOWS = { sources: "#0b5ea8", targets: "#1a1a1a" };
const NAMES_AT_FIRST = 6;

const point = ([x, y]) => L.latLng(-y, x);

function rings(path) {
  return path.split("M").slice(1).map((ring) => {
    const steps = ring.match(/-?\d+/g).map(Number);
    const points = [];
    for (let k = 0, x = 0, y = 0; k < steps.length; k += 2) {
      points.push(point([(x += steps[k]), (y += steps[k + 1])]));
    }
    return points;
  });
}

class PlaceMap {
  // `describe(site)` gives the text on hover, and `choose(site)` answers a click.
  constructor(still, describe, choose) {
    const { width, height } = still.viewBox.baseVal;
    this.whole = L.latLngBounds(point([0, 0]), point([width, height]));
    this.stills = new Map([...still.querySelectorAll("[data-site]")].map((node) => [+node.dataset.site, node]));
    this.leading = [];
    this.chosen = null;
    this.describe = describe;
    this.ruler = html("canvas").getContext("2d");
    this.ruler.font = `600 0.72rem ${getComputedStyle(document.body).fontFamily}`;
    byId("map").style.aspectRatio = `${width} / ${height}`;
    this.map = L.map("map", {
      crs: { ...L.CRS.Simple, distance: (a, b) => data.metres * L.CRS.Simple.distance(a, b) },
      maxBounds: this.whole.pad(0.5),
      minZoom: -10,
      maxZoom: 1,
      zoomSnap: 0,
      zoomAnimation: !matchMedia("(prefers-reduced-motion: reduce)").matches,
      zoomControl: false,
      attributionControl: false,
      scrollWheelZoom: false,
      preferCanvas: this.stills.size > 3000,
    });
    this.reset();
    this.addPlaces(still, choose);
    this.addControls();
    this.overlay = L.svg({ pane: "shadowPane" }).addTo(this.map);
    this.marks = L.layerGroup().addTo(this.map);
    this.names = L.layerGroup().addTo(this.map);
    this.map.on("moveend", () => this.moved());
    this.map.on("resize", () => this.zoomed || this.reset());
    this.moved();
  }

  addPlaces(still, choose) {
    for (const box of still.querySelectorAll("rect")) {
      const [x, y, w, h] = ["x", "y", "width", "height"].map((name) => +box.getAttribute(name));
      L.rectangle([point([x, y]), point([x + w, y + h])], { ...OUTLINE, fill: false, interactive: false }).addTo(this.map);
    }
    this.tip = L.tooltip({ direction: "top", offset: [0, -8], opacity: 1 });
    this.layers = new Map();
    const scale = Math.max(2 ** this.map.getZoom(), 0.022); // pixels in a unit, but enough for a finger
    for (const [site, node] of this.stills) {
      const layer = node.hasAttribute("d")
        ? L.polygon(rings(node.getAttribute("d")), OUTLINE)
        : L.circleMarker(point(data.anchors[site]), { ...OUTLINE, radius: Math.max(3, node.getAttribute("r") * scale) });
      layer.on("mousemove", (event) => this.hover(site, event.latlng));
      layer.on("mouseout", () => this.hover(null));
      layer.on("click", () => choose(site));
      this.layers.set(site, layer.addTo(this.map));
    }
  }

  addControls() {
    const { map } = this;
    const zoom = L.control.zoom({ zoomInTitle: say("zoom_in"), zoomOutTitle: say("zoom_out") }).addTo(map);
    this.back = button(say("whole"), () => { this.reset(); map.getContainer().focus(); }, { id: "whole" });
    zoom.getContainer().after(this.back);
    L.DomEvent.disableClickPropagation(this.back);
    if (data.metres) L.control.scale({ imperial: false }).addTo(map);
    // The wheel scrolls the page until the reader turns to the map.
    map.on("focus", () => map.scrollWheelZoom.enable());
    map.on("blur mouseout", () => map.scrollWheelZoom.disable());
    map.on("click", () => map.scrollWheelZoom.enable());
  }

  reset() {
    if (!this.map.getSize().x) return; // hidden, as in print
    this.map.options.minZoom = -10;
    this.map.fitBounds(this.whole, { animate: false });
    this.map.setMinZoom(this.map.getZoom());
    this.zoomed = false;
    if (this.names) this.moved();
  }

  moved() {
    this.zoomed = this.map.getZoom() > this.map.getMinZoom() + 0.01;
    this.back.hidden = !this.zoomed;
    this.map.dragging[this.zoomed ? "enable" : "disable"](); // or a finger could not scroll past the map
    this.label();
  }

  hover(site, at = this.tip.getLatLng()) {
    this.hovered = site;
    if (site === null) return this.tip.remove();
    const content = html("div", {}, html("strong", {}, data.names[site]), html("div", {}, this.describe(site)));
    this.tip.setContent(content).setLatLng(at).addTo(this.map);
  }

  paint(colourOf, leading) {
    for (const [site, layer] of this.layers) {
      const fillColor = colourOf(site);
      if (layer.options.fillColor === fillColor) continue;
      layer.setStyle({ fillColor });
      this.stills.get(site).setAttribute("fill", fillColor);
    }
    this.leading = leading;
    this.label();
    if (this.map.hasLayer(this.tip)) this.hover(this.hovered);
  }

  // Names the chosen or leading places, and every place once few are in view, where there is room.
  label() {
    const view = this.map.getBounds();
    const inView = (site) => data.anchors[site] && view.contains(point(data.anchors[site]));
    const visible = [...this.layers.keys()].filter(inView);
    const first = this.chosen ?? this.leading.slice(0, this.zoomed ? undefined : NAMES_AT_FIRST);
    const taken = [];
    this.names.clearLayers();
    for (const site of new Set([...first.filter(inView), ...(visible.length <= 40 ? visible : [])])) {
      const half = Math.min(this.ruler.measureText(data.names[site]).width, 208) / 2 + 4;
      const spot = this.map.latLngToContainerPoint(point(data.anchors[site]));
      const [x, y] = [Math.max(half, Math.min(spot.x, this.map.getSize().x - half)), spot.y];
      if (taken.some((other) => Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < 16)) continue;
      taken.push({ x, y, half });
      const className = this.layers.get(site) instanceof L.CircleMarker ? "name raised" : "name";
      const icon = L.divIcon({ html: html("span", {}, data.names[site]), className, iconSize: [0, 0] });
      L.marker(this.map.containerPointToLatLng([x, y]), { icon, interactive: false, keyboard: false }).addTo(this.names);
    }
  }

  // Outlines `site`, and draws its flows. With `travel`, the view moves to hold them.
  mark(site, travel) {
    this.marks.clearLayers();
    this.chosen = null;
    if (this.layers.has(site)) {
      const style = { renderer: this.overlay, interactive: false, fill: false, color: "#1a1a1a", weight: 2 };
      const layer = this.layers.get(site);
      const outline = layer.getLatLngs
        ? L.polygon(layer.getLatLngs(), style)
        : L.circleMarker(layer.getLatLng(), { ...style, radius: layer.getRadius() + 2 });
      outline.addTo(this.marks);
      this.chosen = [site, ...this.arrows(site, "targets"), ...this.arrows(site, "sources")];
      if (travel) this.frame(layer);
    }
    this.label();
  }

  frame(layer) {
    const bounds = L.latLngBounds(this.chosen.slice(0, 3).map((site) => point(data.anchors[site])));
    if (layer.getBounds) bounds.extend(layer.getBounds());
    this.map.fitBounds(bounds.pad(0.25), { animate: false, maxZoom: this.map.getMinZoom() + 4 });
  }

  arrows(site, kind) {
    const partners = (data[kind]?.[site]?.[1] ?? []).filter(([other]) => data.anchors[other]);
    for (const [other, share] of partners) {
      const ends = kind === "sources" ? [other, site] : [site, other];
      const path = bowed(...ends.map((end) => data.anchors[end]));
      const weight = 1.2 + 2.3 * Math.sqrt(share / partners[0][1]);
      const style = { renderer: this.overlay, interactive: false, weight, lineCap: "butt" };
      L.polyline(path, { ...style, color: "#fff", weight: weight + 2, opacity: 0.8 }).addTo(this.marks);
      const dashArray = kind === "sources" ? "7 3" : null;
      const line = L.polyline(path, { ...style, color: FLOWS[kind], dashArray, className: kind }).addTo(this.marks);
      line.getElement().setAttribute("marker-end", `url(#head-${kind})`);
    }
    return partners.map(([other]) => other);
  }
}

// A curve that keeps to its right, so that the two directions between a pair stay apart.
function bowed([x0, y0], [x1, y1]) {
  return Array.from({ length: 19 }, (_, k) => {
    const t = 0.06 + k * 0.048;
    const bow = 0.5 * t * (1 - t);
    return point([x0 + t * (x1 - x0) - bow * (y1 - y0), y0 + t * (y1 - y0) + bow * (x1 - x0)]);
  });
}

function arrowheads() {
  const shape = { viewBox: "0 0 10 10", refX: 7, refY: 5, markerWidth: 12, markerHeight: 12, orient: "auto" };
  const heads = Object.entries(FLOWS).map(([kind, fill]) =>
    svg("marker", { id: `head-${kind}`, markerUnits: "userSpaceOnUse", ...shape },
      svg("path", { d: "M0 0L10 5L0 10z", fill, stroke: "#fff", "stroke-width": 0.6 })));
  return svg("svg", { width: 0, height: 0, class: "definitions", "aria-hidden": true }, ...heads);
}
