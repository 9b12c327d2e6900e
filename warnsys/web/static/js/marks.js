// Zones, gauges, the chosen cell and the weakest slope on the map.

import { fill, h } from "./dom.js";
import { badge, tone } from "./format.js";
import { gaugeHealth, model, shownWeakest } from "./model.js";
import { t, zoneName } from "./words.js";

const MOST_LABELS = 60;
// As in map.css.
const LABEL_GAP_PX = 9;
const WIDE_GAP_PX = 26;

export class Marks {
  constructor(map) {
    this.map = map;
    this.zones = new Map(model.site.zones.map((zone) => [zone.zone, this.addZone(zone)]));
    this.gauges = new Map(model.site.gauges.map((gauge) => [gauge.gauge, this.addGauge(gauge)]));
    this.cell = L.marker([0, 0], { icon: L.divIcon({ className: "cell-mark", iconSize: 18 }), keyboard: false });
    const icon = L.divIcon({ className: "weakest-mark", iconSize: 22 });
    this.weakest = L.marker([0, 0], { icon, keyboard: false, interactive: false, zIndexOffset: 1000 });
    const former = L.divIcon({ className: "alerted-mark", iconSize: 22 });
    this.alerted = L.marker([0, 0], { icon: former, keyboard: false, interactive: false, zIndexOffset: 1000 });
    this.labels = map.createPane("labels");
    this.shown = [];
    map.on("moveend", () => this.drawLabels());
  }

  addZone({ zone, geometry }) {
    const paths = ["casing", "outline"].map((kind) => {
      const style = { className: kind, fill: false, lineCap: "butt" };
      const pointToLayer = (_, point) => L.circleMarker(point, { ...style, radius: 6 });
      return L.geoJSON(geometry, { style, pointToLayer }).addTo(this.map);
    });
    const elements = paths.flatMap(leaves).map((path) => path.getElement());
    const isArea = geometry.type.endsWith("Polygon");
    for (const element of elements) {
      Object.assign(element.dataset, { action: "zone", zone, shape: isArea ? "area" : "line" });
    }
    const bounds = paths[0].getBounds();
    return { elements, bounds, isArea, centre: bounds.getCenter() };
  }

  addGauge({ x, y }) {
    const html = h("div");
    const icon = L.divIcon({ html, className: "gauge-mark", iconSize: 0 });
    L.marker([y, x], { icon, keyboard: false, interactive: false }).addTo(this.map);
    return html;
  }

  /** `zones` are worst first. */
  draw(zones) {
    this.shown = zones.filter(({ zone }) => this.zones.has(zone));
    for (const zone of this.shown) {
      for (const element of this.zones.get(zone.zone).elements) element.dataset.tone = tone(zone);
    }
    for (const report of model.state.gauges) {
      const [gauge, known] = [report.gauge, gaugeHealth(report)];
      const name = ["ok", "unknown"].includes(known) ? this.gauges.size <= MOST_LABELS && gauge : `${gauge}: ${t(known)}`;
      if (this.gauges.has(gauge)) fill(this.gauges.get(gauge), h(`i.drop.${known}`), name && h("span", {}, name));
    }
    const { selected } = model;
    if (selected && !selected.zone) this.cell.setLatLng([selected.y, selected.x]).addTo(this.map);
    else this.cell.remove();
    const weakest = shownWeakest();
    if (weakest?.fs != null) this.weakest.setLatLng([weakest.y, weakest.x]).addTo(this.map);
    else this.weakest.remove();
    if (weakest?.alerted) this.alerted.setLatLng([weakest.alerted.y, weakest.alerted.x]).addTo(this.map);
    else this.alerted.remove();
    this.drawLabels();
  }

  /** Where labels would overlap, the worse zone keeps its own. None covers the weakest slope. */
  drawLabels() {
    const view = this.map.getBounds();
    const brief = this.map.getSize().x < 520;
    const inView = this.shown.filter(({ zone }) => view.contains(this.zones.get(zone).centre));
    fill(this.labels, inView.slice(0, MOST_LABELS).map((zone) => {
      const { x, y } = this.map.latLngToLayerPoint(this.zones.get(zone.zone).centre);
      const style = `left: ${x}px; top: ${y}px`;
      const name = !brief && h("span.name", {}, zoneName(zone.zone));
      return h("div.zone-label", { style, "data-key": zone.zone, "data-action": "zone", "data-zone": zone.zone },
        name, badge(zone));
    }));
    const taken = [this.weakest, this.alerted].filter((mark) => this.map.hasLayer(mark))
      .map((mark) => mark.getElement().getBoundingClientRect());
    const gauges = [...this.gauges.values()].slice(0, MOST_LABELS).map((mark) => mark.getBoundingClientRect());
    for (const [label, box] of [...this.labels.children].map((one) => [one, one.getBoundingClientRect()])) {
      const shift = box.height / 2 + LABEL_GAP_PX;
      const onIt = this.zones.get(label.dataset.zone).isArea ? { centred: 0 } : {};
      const aside = label.dataset.zone === shownWeakest()?.zone ? { higher: -box.height / 2 - WIDE_GAP_PX } : {};
      const places = Object.entries({ ...onIt, above: -shift, below: shift, ...aside })
        .map(([place, down]) => [place, new DOMRect(box.x, box.y + down, box.width, box.height)])
        .filter(([, moved]) => !overlaps(moved, taken));
      const free = places.find(([, moved]) => !overlaps(moved, gauges)) ?? places[0];
      label.classList.add(free?.[0] ?? "crowded");
      if (free) taken.push(free[1]);
    }
  }

  /** Bring a zone into view if it is outside or too small to see. Returns whether the map moved. */
  reveal(zone) {
    const { bounds } = this.zones.get(zone);
    const [a, b] = [bounds.getNorthWest(), bounds.getSouthEast()].map((corner) => this.map.project(corner));
    const move = !this.map.getBounds().contains(bounds) || a.distanceTo(b) < 20;
    if (move) this.map.fitBounds(bounds.pad(1), { maxZoom: this.map.getMaxZoom() - 3 });
    return move;
  }
}

const overlaps = (a, others) =>
  others.some((b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom);
const leaves = (layer) => (layer.getLayers ? layer.getLayers().flatMap(leaves) : [layer]);
