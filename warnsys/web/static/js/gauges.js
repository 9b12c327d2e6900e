// Each gauge's health, those in trouble first.

import { button, byId, fill, h } from "./dom.js";
import { moment, quantity } from "./format.js";
import { gaugeHealth, isOld, mayAct, model } from "./model.js";
import { t } from "./words.js";

export function drawGauges() {
  const gauges = [...model.state.gauges].sort((a, b) => (gaugeHealth(a) === "ok") - (gaugeHealth(b) === "ok"));
  const head = h("tr", {}, ["name", "health", "lastHour", "heard"].map((word) => h("th", { scope: "col" }, t(word))));
  const table = h("table", {}, h("thead", {}, head), gauges.map(rows));
  fill(byId("gauges"), gauges.length ? table : h("p.muted", {}, t("noGauges")));
}

function rows(gauge) {
  const health = gaugeHealth(gauge);
  const until = health === "maintenance" && gauge.maintenance_until;
  const trouble = gauge.problem ?? (health === "doubtful" && gauge.flag);
  return h("tbody", { "data-key": gauge.gauge },
    h("tr", {},
      h("th", { scope: "row" }, gauge.gauge),
      h("td", {}, h(`i.drop.${health}`), t(health)),
      h("td", {}, quantity("rain_1h_mm", isOld() ? null : gauge.rain_1h_mm)),
      h("td", {}, gauge.heard ? moment(gauge.heard) : "–")),
    trouble && h("tr", {}, h("td.flag", { colspan: 4 }, trouble)),
    until && h("tr", {}, h("td.flag", { colspan: 4 }, t("maintainedUntil", { time: moment(until) }))),
    mayAct() && h("tr", {}, h("td.actions", { colspan: 4 }, h("div.commands", {},
      command(gauge, until ? "extend" : "maintain"), until && command(gauge, "endMaintenance")))));
}

const command = ({ gauge }, word) => button("small", word, { gauge, "aria-label": `${t(word)}: ${gauge}` }, t(word));
