// The alerts and what operators did about them, newest first.

import { button, byId, fill, h } from "./dom.js";
import { badge, moment, toSeconds } from "./format.js";
import { model } from "./model.js";
import { deviceName, levelName, own, t, zoneName } from "./words.js";

const MOST_ENTRIES = 1000;
const CLOCK_SLACK_S = 600;
const DEEDS = {
  acknowledge: "didAcknowledge",
  release: "didRelease",
  release_without_proof: "didWaive",
  raise: "didRaise",
  mute: "didMute",
  maintenance: "didMaintain",
};
// These are ended by asking for them for no time.
const ENDINGS = { mute: "didUnmute", maintenance: "didEndMaintenance" };

let spoken = null;
let drawn = {};

export function drawHistory() {
  const { history, language } = model;
  if (!history || (drawn.history === history && drawn.language === language)) return;
  drawn = { history, language };
  const { alerts, actions, limit } = history;
  speak(alerts[0]);
  const rows = merged(actions, alerts, limit);
  const more = limit < MOST_ENTRIES && [alerts, actions].some((list) => list.length === limit);
  fill(
    byId("history"),
    rows.length ? h("ol.entries", {}, rows.map(row)) : h("p.muted", {}, t("noAlerts")),
    more && button("", "older", { length: Math.min(4 * limit, MOST_ENTRIES) }, t("older")),
  );
}

/** Each list keeps its own order, since their times go back when a wrong clock is put right. */
function merged(actions, alerts, limit) {
  const lists = [actions, alerts].map((all) => ({ left: [...all], cutShort: all.length === limit }));
  const isAhead = (entry) => seconds(entry) > toSeconds(model.state.now) + CLOCK_SLACK_S;
  const isNewer = (a, b) => (isAhead(a) === isAhead(b) ? seconds(a) >= seconds(b) : isAhead(b));
  const rows = [];
  // Beyond the oldest entry of a list that was cut short, the other would have gaps.
  while (!lists.some(({ left, cutShort }) => cutShort && !left.length)) {
    const [first, second] = lists.map(({ left }) => left).filter((left) => left.length);
    if (!first) break;
    rows.push((!second || isNewer(first[0], second[0]) ? first : second).shift());
  }
  return rows;
}

const seconds = (entry) => toSeconds(entry.sent ?? entry.time);
const row = (entry) => (entry.action ? actionRow(entry) : alertRow(entry));

export function deed({ action, operator, time, until, level }) {
  const word = (toSeconds(until) <= toSeconds(time) && ENDINGS[action]) || DEEDS[action];
  return t(word, { name: operator, time: until && moment(until), level: level && levelName(level) });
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
  const place = action.gauge ? deviceName(action.gauge) : action.zone && zoneName(action.zone);
  const subject = place ?? own(about?.text)?.headline ?? action.alert;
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
