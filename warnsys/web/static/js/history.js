// The alerts and what operators did about them, newest first.

import { button, byId, fill, h } from "./dom.js";
import { badge, moment, toSeconds } from "./format.js";
import { model } from "./model.js";
import { own, t, zoneName } from "./words.js";

const MOST_ENTRIES = 1000;
const DEEDS = { acknowledge: "didAcknowledge", release: "didRelease", mute: "didMute" };

let spoken = null;
let drawn = {};

export function drawHistory() {
  const { history, language } = model;
  if (!history || (drawn.history === history && drawn.language === language)) return;
  drawn = { history, language };
  const { alerts, actions, limit } = history;
  speak(alerts[0]);
  // Beyond the oldest entry of a list that was cut short, the other would have gaps.
  const entries = [...actions, ...alerts].sort((a, b) => seconds(b) - seconds(a));
  const cutShort = [alerts, actions].filter((list) => list.length === limit);
  const oldestS = Math.max(...cutShort.map((list) => seconds(list.at(-1))));
  const rows = entries.filter((entry) => seconds(entry) >= oldestS);
  const more = cutShort.length > 0 && limit < MOST_ENTRIES;
  fill(
    byId("history"),
    rows.length ? h("ol.entries", {}, rows.map(row)) : h("p.muted", {}, t("noAlerts")),
    more && button("", "older", { length: Math.min(4 * limit, MOST_ENTRIES) }, t("older")),
  );
}

const seconds = (entry) => toSeconds(entry.sent ?? entry.time);
const row = (entry) => (entry.action ? actionRow(entry) : alertRow(entry));

export function deed({ action, operator, time, until }) {
  const word = action === "mute" && toSeconds(until) <= toSeconds(time) ? "didUnmute" : DEEDS[action];
  return t(word, { name: operator, time: until && moment(until) });
}

function alertRow(alert) {
  const { headline, reason } = own(alert.text);
  const kind = alert.kind === "fault" && !alert.resolved ? "fault" : "notice";
  return h("li.entry", { "data-key": alert.id },
    h("div.entry-top", {},
      alert.kind === "level" ? badge(alert) : h(`span.badge.${kind}`, {}, t(kind)),
      h("b", {}, alert.zone ? zoneName(alert.zone) : headline),
      h("time", {}, moment(alert.sent))),
    h("p", {}, reason));
}

function actionRow(action) {
  const about = model.history.alerts.find(({ id }) => id === action.alert);
  const subject = action.zone ? zoneName(action.zone) : own(about?.text)?.headline ?? action.alert;
  return h("li.entry.deed", {},
    h("div.entry-top", {}, h("b", {}, subject), h("time", {}, moment(action.time))),
    h("p.who", {}, deed(action)),
    action.note && h("p.note", {}, action.note));
}

/** For screen readers. */
function speak(newest) {
  if (spoken !== null && newest && newest.id !== spoken) byId("spoken").textContent = own(newest.text).headline;
  spoken = newest?.id ?? "";
}
