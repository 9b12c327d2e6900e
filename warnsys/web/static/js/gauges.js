// Each gauge's health, those in trouble first.

import { byId, fill, h } from "./dom.js";
import { moment, quantity } from "./format.js";
import { isOld, model } from "./model.js";
import { t } from "./words.js";

export function drawGauges() {
  const gauges = [...model.state.gauges].sort((a, b) => (a.health === "ok") - (b.health === "ok"));
  const head = h("tr", {}, ["name", "health", "lastHour", "heard"].map((word) => h("th", { scope: "col" }, t(word))));
  const table = h("table", {}, h("thead", {}, head), gauges.map(rows));
  fill(byId("gauges"), gauges.length ? table : h("p.muted", {}, t("noGauges")));
}

function rows(gauge) {
  const health = model.link === "up" ? gauge.health : "unknown";
  const trouble = gauge.problem ?? (health === "doubtful" && gauge.flag);
  return h("tbody", { "data-key": gauge.gauge },
    h("tr", {},
      h("th", { scope: "row" }, gauge.gauge),
      h("td", {}, h(`i.drop.${health}`), t(health)),
      h("td", {}, quantity("rain_1h_mm", isOld() ? null : gauge.rain_1h_mm)),
      h("td", {}, gauge.heard ? moment(gauge.heard) : "–")),
    trouble && h("tr", {}, h("td.flag", { colspan: 4 }, trouble)));
}
