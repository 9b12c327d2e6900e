// A railway or a road as a strip by kilometre: its sections' levels, over its tunnels and fills.

import { byId, fill, h } from "./dom.js";
import { number, structure, tone } from "./format.js";
import { model, shownSelection, shownZones } from "./model.js";
import { levelName, t, zoneName } from "./words.js";

const TICK_PX = 70;
const TICKS_KM = [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500];

let lines;

/** A line's sections follow one another in the site's order. */
function findLines(zones) {
  const found = [];
  for (const zone of zones.filter(({ km }) => km)) {
    const last = found.at(-1)?.at(-1);
    if (last?.group === zone.group && zone.km[0] > last.km[0]) found.at(-1).push(zone);
    else found.push([zone]);
  }
  return found;
}

/** It shows the line of the shown zone, at the slider's time. */
export function drawLine() {
  lines ??= findLines(model.site.zones);
  const chosen = shownSelection()?.zone;
  const sections = lines.find((line) => line.some(({ zone }) => zone === chosen)) ?? lines[0];
  if (!sections) return;
  const [fromKm, toKm] = [sections[0].km[0], sections.at(-1).km[1]];
  const x = (km) => Math.min(Math.max((100 * (km - fromKm)) / (toKm - fromKm), 0), 100);
  const place = (from, to) => `left: ${x(from)}%; width: ${x(to) - x(from)}%`;
  const states = new Map(shownZones().map((zone) => [zone.zone, zone]));
  const structures = new Map(sections.flatMap((one) => one.structures).map((one) => [structure(one), one]));
  const kinds = new Set([...structures.values()].map(({ kind }) => kind));
  fill(byId("line"),
    h("div.keys", {}, h("b", {}, t("byKilometre", { line: sections[0].group })),
      [...kinds].map((kind) => h("span.key", {}, h(`i.patch.${kind}`), t(kind)))),
    // The list of zones says the same to a keyboard and a screen reader.
    h("div.kilometres", { "aria-hidden": "true" },
      sections.map(({ zone, km }) => {
        const state = states.get(zone) ?? { level: "unknown" };
        const title = `${zoneName(zone)}: ${levelName(state.level)}`;
        const data = { "data-key": zone, "data-action": "zone", "data-zone": zone };
        return h(`div.section.${tone(state)}.${zone === chosen ? "chosen" : ""}`, { style: place(...km), title, ...data });
      }),
      [...structures].map(([title, one]) => h(`div.structure.${one.kind}`, { style: place(one.from_km, one.to_km), title })),
      ticksKm(fromKm, toKm).map((km) => h("span.tick", { style: `left: ${x(km)}%` }, number(km, 2)))));
}

function ticksKm(fromKm, toKm) {
  const most = Math.max(byId("view").clientWidth / TICK_PX, 2);
  const everyKm = TICKS_KM.find((km) => (toKm - fromKm) / km <= most) ?? TICKS_KM.at(-1);
  const [first, last] = [Math.ceil(fromKm / everyKm), Math.floor(toKm / everyKm + 1e-9)];
  return Array.from({ length: last - first + 1 }, (_, place) => (first + place) * everyKm);
}
