// The map, in the grid's own coordinates: Leaflet's "latitude" is y and its "longitude" x.

import { atTime, request } from "./api.js";
import { button, byId, fill, h, onAction } from "./dom.js";
import { pinnedTime, toSeconds } from "./format.js";
import { drawLegend } from "./legend.js";
import { seekWeakest } from "./links.js";
import { Marks } from "./marks.js";
import { isOld, model, shownWeakest, shownZones, siteZones, update, zonesWithoutRain } from "./model.js";
import { groundLayer } from "./tiles.js";
import { toast } from "./toast.js";
import { refusal, t } from "./words.js";

let map, ground, marks, whole;
let failed = false;
let moved = false;
let baseWanted = true;
let baseAway = false;

export function drawMap() {
  if (!map) createMap(model.site);
  const { layer, gullies, pinned, selected, state, timeline } = model;
  const revision = pinned ? frameAt(timeline, pinned)?.revision : state.revision;
  // Without contact the last picture stays, greyed.
  if (model.link === "up" || !map.hasLayer(ground)) {
    ground.show({ layer, gullies, time: pinned, revision, zone: selected?.zone });
  }
  ground.showBase(showsBase());
  ground.addTo(map);
  goToWeakest();
  marks.draw(shownZones());
  drawTools();
  drawNote();
  drawBaseCredit();
  drawLegend();
}

const showsBase = () => Boolean(model.site.base_map) && baseWanted;

function goToWeakest() {
  const weakest = shownWeakest();
  if (model.seeking !== model.selected?.zone) model.seeking = null;
  if (!model.seeking || !weakest) return;
  model.seeking = null;
  if (weakest.fs === null) marks.reveal(weakest.zone);
  else map.setView([weakest.y, weakest.x], Math.max(map.getZoom(), map.getMaxZoom() - 2), { animate: false });
  moved = true;
  byId("map-frame").scrollIntoView({ block: "start" }); // on a phone, other zones' rows lie above it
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
  // A hair smaller, or rounding would ask for tiles beyond the grid's edge.
  ground = groundLayer({ bounds: whole.pad(-1e-6), maxZoom: tiles.max_zoom }, (trouble) => {
    failed = trouble;
    drawNote();
  }, (trouble) => {
    baseAway = trouble;
    drawBaseCredit();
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
    // The banner of a lost connection shrinks the map, and another zoom's tiles could not be fetched.
    if (!moved && model.link === "up") showWhole();
  }).observe(byId("map"));
  onAction({
    layer: ({ layer }) => update({ layer }),
    gullies: () => update({ gullies: !model.gullies }),
    baseMap: () => {
      baseWanted = !baseWanted;
      update({});
    },
    whole: showWhole,
    download: () => download().catch((error) => toast(refusal(error))),
    weakest: ({ zone }) => seekWeakest(zone),
    zone: ({ zone }) => {
      const isBelow = byId("side").offsetTop > byId("board").offsetTop; // as on a small screen
      update({ selected: model.selected?.zone === zone && !isBelow ? null : { zone }, tab: "detail" });
      if (!model.selected) return;
      moved = marks.reveal(zone) || moved;
      if (isBelow) scrollTo({ top: byId("side").offsetTop - byId("banners").offsetHeight });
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

function drawTools() {
  const layers = Object.keys(model.site.layers).map((layer) =>
    button("", "layer", { layer, "aria-pressed": layer === model.layer }, t(layer)));
  fill(
    byId("map-tools"),
    h("div.segments", {}, layers),
    h("div.extras", {},
      model.site.base_map && button("quiet", "baseMap", { "aria-pressed": baseWanted }, t("baseMap")),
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
  const { pinned } = model;
  const blind = zonesWithoutRain().length;
  const warnings = isOld() ? ["mapOld"] : [blind > 0 && !pinned && "mapAssumed", failed && "mapFailed"];
  fill(
    byId("map-note"),
    warnings.map((warning) => warning && h("p.warning", {}, t(warning))),
    pinned && h("p.when", {}, pinnedTime()),
  );
  byId("map-frame").classList.toggle("pinned", Boolean(pinned));
  byId("map-frame").classList.toggle("dimmed", isOld() || (!pinned && blind === siteZones().length));
}

/** Its absence is told here in grey, as it says nothing of the data. */
function drawBaseCredit() {
  const [, words, href] = showsBase() ? /^(.*?)\s*(https?:\/\/\S+)?\s*$/s.exec(model.site.base_map.credit) : [];
  fill(byId("base-credit"),
    showsBase() && baseAway && `${t("baseMapAway")} · `,
    href ? h("a", { href, target: "_blank", rel: "noreferrer" }, words || href) : words);
}

async function download() {
  const response = await request(`grids/${model.layer}.tif${atTime(model.pinned)}`);
  const name = response.headers.get("Content-Disposition").split('"')[1];
  const url = URL.createObjectURL(await response.blob());
  h("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}
