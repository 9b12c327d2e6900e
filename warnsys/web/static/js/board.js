// The zones, worst first. This list always shows the present, wherever the slider is.

import { button, byId, fill, h } from "./dom.js";
import { asOf, badge, duration, margin, moment, quantity, tone, toSeconds } from "./format.js";
import { lacksProof, mayAct, model, nextLevel, presentZones, shownSelection, siteZone, unansweredZones } from "./model.js";
import { levelName, message, own, t, zoneName } from "./words.js";

export function drawBoard() {
  const zones = presentZones();
  const count = unansweredZones().length;
  const { soil_guess_until: guessUntil, hazard_low_until: lowUntil, landslide_chance_24h: chance } = model.state;
  fill(
    byId("board"),
    h("div.board-head", {},
      h("h2", { id: "zones-title" }, t("zones")),
      count > 0 && h("span.unanswered", {}, t("unanswered", { count })),
      count > 1 && mayAct() && button("small", "acknowledgeMany", {}, t("acknowledgeMany")),
      h("div.tally", {}, tally(zones))),
    h("ol.zones", {}, zones.map(zoneRow)),
    chance != null && !zones.some((zone) => zone.lost) &&
      h("p.footnote", {}, t("siteChance", { chance: quantity("probability", chance) })),
    lowUntil && h("p.footnote", {}, t("hazardLow", { time: moment(lowUntil) })),
    guessUntil && h("p.footnote", {}, t("soilGuess", { time: moment(guessUntil) })),
  );
}

function tally(zones) {
  const groups = new Map();
  for (const zone of zones) {
    const key = `${zone.level} ${zone.severity}`;
    groups.set(key, { zone, count: (groups.get(key)?.count ?? 0) + 1 });
  }
  return [...groups.values()].map(({ zone, count }) =>
    h(`span.count.${tone(zone)}`, {}, h("b", {}, String(count)), levelName(zone.level)));
}

function zoneRow(zone, place, zones) {
  // A run of zones with the same advice gives it once.
  const advice = own(zone.advice) !== own(zones[place - 1]?.advice) && own(zone.advice);
  const chosen = shownSelection()?.zone === zone.zone;
  const classes = [tone(zone), chosen && "chosen", zone.unacknowledged && "waiting", zone.gone && "gone"].filter(Boolean);
  const name = [badge(zone), h("span", {}, zoneName(zone.zone))];
  const data = { "data-key": zone.zone, "data-action": !zone.gone && "zone", "data-zone": zone.zone };
  return h(`li.zone.${classes.join(".")}`, data,
    h("div.zone-top", {},
      zone.gone
        ? h("div.zone-name", {}, name)
        : button("zone-name", "zone", { zone: zone.zone, "aria-pressed": chosen }, name),
      h("div.commands", {}, commands(zone))),
    advice && h("p.advice", {}, advice),
    standing(zone));
}

/** Since when and why a zone is at its level, and what lies ahead. */
export function standing(zone) {
  const reason = zone.lost ? zone.rank > 0 && t("lastKnown") : own(zone.reason);
  return [
    (reason || zone.since) && h("p.reason", {}, zone.since && h("span.since", {}, t("since", { time: moment(zone.since) })), reason),
    h("p.outlook", {}, outlook(zone)),
  ];
}

export function commands(zone) {
  if (!mayAct()) return [];
  const about = (word) => ({ zone: zone.zone, "aria-label": `${t(word)}: ${zoneName(zone.zone)}` });
  return [
    zone.unacknowledged && zone.alert &&
      button("small", "acknowledge", { ...about("acknowledge"), alert: zone.alert }, t("acknowledge")),
    zone.awaiting_release && button("small.primary", "release", about("release"), t("release")),
    lacksProof(zone) && !model.state.stale && button("small.caution", "waive", about("waive"), `${t("waive")}…`),
  ];
}

/** A line for each coming day on which the forecast or a member of the ensemble meets a level. */
function daysAhead({ days_ahead: days, level: present }) {
  if (!days) return [];
  const lines = days.flatMap(({ until, level, chances = {} }, day) => {
    const odds = Object.entries(chances).filter(([, chance]) => chance > 0).map(([name, chance]) =>
      t("dayChance", { level: levelName(name), chance: quantity("probability", chance) }));
    const head = t("dayAhead", { time: moment(until), level: levelName(level) });
    const isNews = odds.length > 0 || level !== (day ? "normal" : present); // a level that stands counts today
    return isNews ? [[head, ...odds].join(message("format.comma"))] : [];
  });
  return lines.length || present !== "normal" ? lines : [t("daysQuiet")];
}

/** What comes soonest is first. The margin is the least of any span, and there is none once a rise is due. */
function nextRise(zone, level) {
  const leadS = zone.next_level_in_s;
  const margins = Object.entries(zone.rain_margin_mm ?? {}).filter(([, mm]) => mm != null);
  const [hours, mm] = margins.toSorted(([a, aMm], [b, bMm]) => aMm - bMm || parseInt(a, 10) - parseInt(b, 10))[0] ?? [];
  const span = hours && duration(3600 * parseInt(hours, 10));
  const facts = leadS === null ? [] : [[t(leadS ? "nextIn" : "nextNow", { level, lead: duration(leadS) }), "soon"]];
  if (mm === 0) return [...facts, [t("nextDry", { level, span }) + asOf(zone), "soon"]];
  if (leadS === null) facts.push([t("nextNot", { level, lead: duration(model.site.horizon_s) })]);
  if (span && leadS !== 0) facts.push([t("margin", { rain: margin(mm), span }) + asOf(zone)]);
  return facts;
}

function outlook(zone) {
  const facts = [];
  const add = (text, classes = "") => facts.push(h(`span.${classes}`, {}, text));
  const next = nextLevel(zone);
  if (next) for (const fact of nextRise(zone, levelName(next))) add(...fact);
  for (const text of zone.lost ? [] : daysAhead(zone)) add(text);
  for (const kind of ["unreachable", "permanent"]) {
    const levels = siteZone(zone)?.[`${kind}_levels`] ?? [];
    if (levels.length) add(t(kind, { levels: levels.map(levelName).join(message("format.comma")) }), "flag");
  }
  const soon = zone.next_level_in_s != null;
  const uninspected = model.state.stops.filter((stop) => stop.zone === zone.zone && !stop.inspected_by);
  // Dry weather ends nothing that a person has raised.
  if (zone.clears_in_s && !soon && !zone.awaiting_release && !uninspected.some((stop) => stop.raised_by)) {
    const time = moment(new Date(1000 * (toSeconds(zone.outlook_time) + zone.clears_in_s)).toISOString());
    add(t(uninspected.length ? "clearsInspected" : "clears", { time }));
  }
  if (!zone.lost && !zone.gone && zone.rain_source !== "measured") add(t(`${zone.rain_source}Rain`), "flag");
  if (zone.data === "degraded") add(t("degraded"), "flag");
  if (zone.muted_until) add(t("mutedUntil", { time: moment(zone.muted_until) }), "flag");
  for (const kind of new Set(siteZone(zone)?.structures.map((one) => one.kind))) add(t(kind));
  return facts;
}
