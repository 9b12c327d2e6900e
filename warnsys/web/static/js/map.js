// The map, in the grid's own coordinates: Leaflet's "latitude" is y and its "longitude" x.

import { atTime, request } from "./api.js";
import { button, byId, fill, h, onAction } from "./dom.js";
import { moment, toSeconds } from "./format.js";
import { drawLegend } from "./legend.js";
import { Marks } from "./marks.js";
import { isOld, model, presentZones, siteZones, update } from "./model.js";
import { groundLayer } from "./tiles.js";
import { toast } from "./toast.js";
import { t } from "./words.js";

let map, ground, marks, whole;
let failed = false;
let moved = false;

export function drawMap() {
  if (!map) createMap(model.site);
  const { layer, gullies, pinned, selected, state, timeline } = model;
  const revision = pinned ? frameAt(timeline, pinned)?.revision : state.revision;
  // Without contact the last picture stays, greyed.
  if (model.link === "up" || !map.hasLayer(ground)) {
    ground.show({ layer, gullies, time: pinned, revision, zone: selected?.zone });
  }
  ground.addTo(map);
  marks.draw(shownZones());
  drawTools();
  drawNote();
  drawLegend();
}

const frameAt = ({ frames }, when) => frames.findLast(({ time }) => toSeconds(time) <= toSeconds(when));

function createMap({ bounds: [west, south, east, north], tiles }) {
  const scale = 1 / tiles.pixel_m;
  const transformation = new L.Transformation(scale, -west * scale, -scale, north * scale);
  whole = L.latLngBounds([south, west], [north, east]);
  map = L.map("map", {
    crs: L.extend({}, L.CRS.Simple, { transformation }),
    minZoom: 0,
    maxZoom: tiles.max_zoom,
    zoomSnap: 0.05,
    fadeAnimation: false,
    attributionControl: false,
  });
  L.control.scale({ imperial: false }).addTo(map);
  ground = groundLayer({ bounds: whole, maxZoom: tiles.max_zoom }, (trouble) => {
    failed = trouble;
    drawNote();
  });
  showWhole();
  marks = new Marks(map);
  map.on("click", ({ latlng, originalEvent }) => originalEvent.target.closest("[data-action]") || pickCell(latlng));
  map.on("keypress", ({ originalEvent: { key, target } }) => {
    if (key === "Enter" && target === byId("map")) pickCell(map.getCenter());
  });
  for (const name of ["pointerdown", "wheel", "keydown"]) {
    byId("map").addEventListener(name, () => (moved = true), { passive: true });
  }
  new ResizeObserver(() => {
    map.invalidateSize();
    if (!moved) showWhole();
  }).observe(byId("map"));
  onAction({
    layer: ({ layer }) => update({ layer }),
    gullies: () => update({ gullies: !model.gullies }),
    whole: showWhole,
    download: () => download().catch((error) => toast(`${t("refused")} ${error.message}`)),
    zone: ({ zone }) => {
      update({ selected: model.selected?.zone === zone ? null : { zone }, tab: "detail" });
      if (!model.selected) return;
      moved = marks.reveal(zone) || moved;
      // On a small screen the charts lie below.
      if (byId("tabs").getBoundingClientRect().top > innerHeight) byId("legend").scrollIntoView();
    },
  });
}

function showWhole() {
  moved = false;
  map.fitBounds(whole, { animate: false, padding: [4, 4] });
}

function pickCell(point) {
  const selected = whole.contains(point) ? { x: point.lng, y: point.lat } : null;
  update({ selected, tab: "detail" });
}

function shownZones() {
  const { pinned, pinnedZones, site } = model;
  if (!pinned) return presentZones();
  const unknown = () => site.zones.map(({ zone }) => ({ zone, level: "unknown" }));
  return pinnedZones?.pinned === pinned ? pinnedZones.zones : unknown();
}

function drawTools() {
  const layers = Object.keys(model.site.layers).map((layer) =>
    button("", "layer", { layer, "aria-pressed": layer === model.layer }, t(layer)));
  fill(
    byId("map-tools"),
    h("div.segments", {}, layers),
    h("div.extras", {},
      button("quiet", "gullies", { "aria-pressed": model.gullies }, t("gullies")),
      button("quiet", "whole", {}, t("wholeSite")),
      button("quiet", "download", {}, "GeoTIFF")),
  );
  byId("map").setAttribute("aria-label", t("map"));
  for (const [name, word] of [["in", "zoomIn"], ["out", "zoomOut"]]) {
    const link = document.querySelector(`.leaflet-control-zoom-${name}`);
    Object.assign(link, { title: t(word), ariaLabel: t(word) });
  }
}

function drawNote() {
  const { pinned, state } = model;
  const blind = siteZones().filter(({ data }) => data === "none").length;
  const warning = (isOld() && "mapOld") || (failed && "mapFailed") || (blind > 0 && !pinned && "mapAssumed");
  const when = pinned && t(toSeconds(pinned) > toSeconds(state.time) ? "forecast" : "past");
  fill(
    byId("map-note"),
    warning && h("p.warning", {}, t(warning)),
    pinned && h("p.when", {}, `${when} · ${moment(pinned)}`),
  );
  byId("map-frame").classList.toggle("pinned", Boolean(pinned));
  byId("map-frame").classList.toggle("dimmed", isOld() || (!pinned && blind === siteZones().length));
}

async function download() {
  const response = await request(`grids/${model.layer}.tif${atTime(model.pinned)}`);
  const name = response.headers.get("Content-Disposition").split('"')[1];
  const url = URL.createObjectURL(await response.blob());
  h("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}
