// The chosen zone or cell: what it is, and its charts.

import { commands, standing } from "./board.js";
import { Chart } from "./chart.js";
import { button, byId, fill, h, onAction } from "./dom.js";
import { asOf, badge, duration, margin, moment, number, pinnedTime, quantity, structure } from "./format.js";
import { zoneLink } from "./links.js";
import { isOld, mayAct, model, nextLevel, shownSelection, shownWeakest, shownZones, siteZone } from "./model.js";
import { Snake } from "./snake.js";
import { detailPath } from "./sync.js";
import { levelName, message, own, t, zoneName } from "./words.js";

const SOIL_METRICS = ["fs_min", "groundwater_ratio_max", "saturation"];
const CELL_METRICS = ["rain_1h_mm", "fs", "groundwater_ratio", "saturation"];

let charts = [];
let drawn = {};

export function startDetail() {
  onAction({ backToZones: () => (document.querySelector(".zone.chosen") ?? byId("board")).scrollIntoView({ block: "center" }) });
  new ResizeObserver(() => {
    for (const chart of charts) chart.resize();
  }).observe(byId("charts"));
}

export function drawDetail() {
  const place = shownSelection();
  const detail = model.detail?.path === detailPath() ? model.detail : null;
  const zone = place?.zone && shownZones().find((one) => one.zone === place.zone);
  const { pinned } = model;
  fill(byId("detail-head"),
    zone && button("small.back", "backToZones", {}, t("backToZones")),
    pinned && h("p.when", {}, pinnedTime()),
    zone ? zoneHead(zone) : detail && !detail.zone && cellHead(detail),
    !detail && h("p.muted", {}, t("loading")));

  const key = detail && `${detail.path} ${model.language}`;
  if (key !== drawn.key) {
    for (const chart of charts) chart.destroy();
    charts = detail?.snake ? [new Snake(byId("charts"))] : [];
    if (detail) charts.push(...metricsOf(detail).map((metric) => new Chart(byId("charts"), metric, title(metric, detail))));
  }
  if (key !== drawn.key || detail !== drawn.detail || pinned !== drawn.pinned || isOld() !== drawn.old) {
    for (const chart of charts) chart.show(detail);
  }
  drawn = { key, detail, pinned, old: isOld() };
}

/** The rain, the sensors, what the zone's rules ask of its slopes, the soil, and then their other rain indices. */
function metricsOf(detail) {
  if (!detail.zone) return CELL_METRICS;
  const ruled = detail.thresholds.map(({ metric }) => metric);
  const sensed = detail.sensors.map(({ metrics }) => metrics[0]);
  const rarity = "return_period_years" in model.site.metrics ? ["return_period_years"] : [];
  return [...new Set(["rain_1h_mm", ...sensed, ...rarity, ...ruled.filter((metric) => !metric.endsWith("_mm")), ...SOIL_METRICS, ...ruled])];
}

function title(metric, detail) {
  if (metric === "saturation" && detail.zone) return t("meanSaturation");
  return own(model.site.metrics[metric]) ?? t(metric);
}

function zoneHead(zone) {
  const command = zone.muted_until ? "unmute" : "mute";
  const built = siteZone(zone);
  const mayMute = zone.rank > 0 || Boolean(zone.muted_until);
  const next = nextLevel(zone);
  const weakest = shownWeakest();
  const margins = Object.entries(next ? zone.rain_margin_mm ?? {} : {});
  return [
    h("div.title", {},
      badge(zone),
      h("h2", {}, zoneName(zone.zone)),
      mayAct() && !model.pinned && h("div.commands", {},
        button("small", "raise", { zone: zone.zone }, t("raise")),
        mayMute && button("small", command, { zone: zone.zone }, t(command)))),
    zone.advice && h("p.advice", {}, own(zone.advice)),
    !model.pinned && h("div.from-row", {}, standing(zone), h("div.commands", {}, commands(zone))),
    h("p.links", {},
      weakest?.fs != null && h("button.small", { type: "button", "data-action": "weakest", "data-zone": zone.zone },
        h("i.weakest-mark"), t("weakest", { fs: quantity("fs", weakest.fs) })),
      h("a", { href: zoneLink(zone.zone) }, t("zoneLink"))),
    weakest?.place && h("p.muted.place", {}, own(weakest.place), isOld() && t("asOfTime", { time: moment(weakest.time) })),
    weakest?.alerted && h("p.flag.alerted", {}, h("i.alerted-mark"),
      t("alertNamed", { time: moment(weakest.alerted.time), place: own(weakest.alerted.place) })),
    built?.structures.length > 0 && h("p.muted", {}, built.structures.map(structure).join(message("format.comma"))),
    built?.underground && h("p.muted", {}, t("underground")),
    zone.computed_fraction < 0.995 &&
      h("p.flag", {}, t("partlyComputed", { share: quantity("fraction", zone.computed_fraction) })),
    margins.length > 0 && h("div.margins", {},
      h("span.muted", {}, t("marginsTo", { level: levelName(next) }), asOf(zone)),
      margins.map(([span, mm]) =>
        h("span", {}, h("b", {}, margin(mm)), h("span.muted", {}, t("inSpan", { span: duration(3600 * parseInt(span, 10)) }))))),
  ];
}

function cellHead(cell) {
  const show = (value, digits) => (value === null ? "–" : number(value, digits));
  const facts = { slope: show(cell.slope_deg, 0), depth: show(cell.depth_m, 2), height: show(cell.height_m, 0) };
  return [
    h("div.title", {}, h("h2", {}, t("cell", { x: Math.round(cell.x), y: Math.round(cell.y) }))),
    h("p.muted", {}, t("cellFacts", facts)),
    cell.strengthened && h("p.flag", {}, t("strengthened")),
    h("p.links", {}, cell.zones.map((zone) => button("small", "zone", { zone }, zoneName(zone)))),
  ];
}
