// Each gauge's and sensor's health, those in trouble first.

import { button, byId, fill, h } from "./dom.js";
import { moment, quantity } from "./format.js";
import { gaugeHealth, isOld, mayAct, model } from "./model.js";
import { t } from "./words.js";

export function drawGauges() {
  const gauges = model.state.gauges.map((one) => ({ ...one, metric: "rain_1h_mm", value: one.rain_1h_mm }));
  const sensors = model.state.sensors.map((one) => ({ ...one, gauge: one.sensor }));
  fill(byId("gauges"),
    gauges.length ? table(gauges, "name", "lastHour") : h("p.muted", {}, t("noGauges")),
    sensors.length > 0 && table(sensors, "sensor", "reading"));
}

function table(devices, name, value) {
  devices.sort((a, b) => (gaugeHealth(a) === "ok") - (gaugeHealth(b) === "ok"));
  const head = h("tr", {}, [name, "health", value, "heard"].map((word) => h("th", { scope: "col" }, t(word))));
  return h("table", {}, h("thead", {}, head), devices.map(rows));
}

function rows(gauge) {
  const health = gaugeHealth(gauge);
  const until = health === "maintenance" && gauge.maintenance_until;
  const value = isOld() ? null : gauge.value;
  const trouble = gauge.problem ?? (health === "doubtful" && gauge.flag);
  return h("tbody", { "data-key": gauge.gauge },
    h("tr", {},
      h("th", { scope: "row" }, gauge.gauge),
      h("td", {}, h(`i.drop.${health}`), t(health)),
      h("td", {}, value !== null && gauge.rain_1h_complete === false && "≥ ", quantity(gauge.metric, value)),
      h("td", {}, gauge.heard ? moment(gauge.heard) : "–")),
    trouble && h("tr", {}, h("td.flag", { colspan: 4 }, trouble)),
    until && h("tr", {}, h("td.flag", { colspan: 4 }, t(gauge.sensor ? "sensorMaintainedUntil" : "maintainedUntil", { time: moment(until) }))),
    mayAct() && h("tr", {}, h("td.actions", { colspan: 4 }, h("div.commands", {},
      command(gauge, until ? "extend" : "maintain"), until && command(gauge, "endMaintenance")))));
}

const command = ({ gauge }, word) => button("small", word, { gauge, "aria-label": `${t(word)}: ${gauge}` }, t(word));
