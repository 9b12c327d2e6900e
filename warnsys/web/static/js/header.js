// The top of the page: the time, whether the data can be trusted, and the banners when it cannot.

import { button, byId, fill, h } from "./dom.js";
import { clock, day, duration, exactClock, moment, toSeconds } from "./format.js";
import { gaugeHealth, isOld, mayAct, model, presentZones, siteZones, zonesWithoutRain } from "./model.js";
import { soundState } from "./sound.js";
import { levelName, message, nextLanguage, own, t } from "./words.js";

// While one of these stands, rain may be going unseen although every gauge looks well.
const DATA_FAULTS = ["radar_silent", "sensor_silent", "broker", "behind", "clock_behind"];

export function drawHeader() {
  const { site, state, operator } = model;
  fill(
    byId("header"),
    h("div.brand", {},
      h("img", { src: "static/icon.svg", alt: "", width: 28, height: 28 }),
      h("h1", {}, site?.name ?? "warnsys"),
      state?.status === "exercise" && h("span.exercise", {}, t("exercise"))),
    h("div.trust", {}, state?.time && [modelTime(state), dataPill(state)]),
    h("div.session", {},
      operator && h("span.operator", {}, operator.name),
      button(soundState() === "soundBlocked" ? "quiet.flag" : "quiet", soundState(), {}, t(soundState())),
      button("quiet", operator ? "signOut" : "signIn", {}, t(operator ? "signOut" : "signIn")),
      button("quiet", "language", {}, message("page.languageName", nextLanguage()))),
  );
  fill(byId("banners"), banners());
  fill(byId("credits"), site?.notices.map((one) => h("p.notice", {}, own(one))), site?.credits.map(credit));
  document.documentElement.lang = model.language;
  document.body.classList.toggle("old", !state || isOld());
  document.title = [headline(), site?.name, "warnsys"].filter(Boolean).join(" · ");
}

/** Licences ask for a link, so each web address in a credit becomes one. */
function credit(text) {
  const parts = text.split(/(https?:\/\/\S+)/);
  return h("span", {}, parts.map((part, n) => (n % 2 ? h("a", { href: part, target: "_blank", rel: "noreferrer" }, part) : part)), " ");
}

function headline() {
  if (model.link === "lost") return t("lost");
  const worst = model.state && presentZones()[0];
  return worst && levelName(worst.level);
}

function modelTime({ time }) {
  const seconds = toSeconds(time);
  return h("div.clock", {},
    h("span.muted", {}, t("asOf")),
    h("time", { datetime: time }, model.site.step_s < 60 ? exactClock(seconds) : clock(seconds)),
    h("span.muted", {}, `${day(seconds)} · ${model.site.timezone}`));
}

function dataPill(state) {
  const healths = state.gauges.map(gaugeHealth);
  const zones = siteZones();
  const ok = healths.filter((health) => health === "ok").length;
  const troubled = state.problems.length > 0 || state.fault_alerts.some(({ fault }) => DATA_FAULTS.includes(fault));
  let [kind, word] = ["good", "dataOk"];
  if (ok < healths.length || troubled || zones.some(({ data }) => data !== "ok")) [kind, word] = ["doubt", "dataDegraded"];
  if (!ok && healths.includes("late")) [kind, word] = ["bad", "dataLate"];
  if (isOld() || zones.every((zone) => zone.lacks_rain)) [kind, word] = ["bad", "dataNone"];
  const facts = model.link === "up" && [
    healths.length > 0 && h("span.working", {}, t("gaugeCount", { ok, all: healths.length })),
    h("span", {}, readingAge(state)),
  ];
  return button(`pill.${kind}`, "tab", { tab: "gauges" }, h("b", {}, t(word)), facts);
}

function readingAge({ now, newest_reading: newest }) {
  if (!newest) return t("noReading");
  const minutes = Math.floor((toSeconds(now) - toSeconds(newest)) / 60);
  return minutes < 1 ? t("readingNow") : t("readingAge", { age: duration(60 * minutes) });
}

function banners() {
  const { link, state, heardAt } = model;
  if (link === "connecting") return banner("connecting", "mild", t("connecting"));
  if (link === "locked") {
    const onward = model.residentsPage && h("a", { href: model.residentsPage }, t("forResidents"));
    return banner("locked", "grave", t("locked"), onward, button("", "signIn", {}, t("signIn")));
  }
  if (link === "lost") {
    const time = heardAt && `${day(heardAt / 1000)} ${exactClock(heardAt / 1000)}`;
    return banner("lost", "grave", t("lost"), time && t("lostSince", { time }));
  }
  const faults = state.fault_alerts;
  const noData = faults.find(({ fault }) => fault === "no_data");
  const blind = zonesWithoutRain().length;
  const unsensed = siteZones().filter((zone) => zone.data === "none" && !zone.lacks_rain).length;
  const names = state.brokers.filter(({ connected }) => !connected).map(({ broker }) => broker).join(", ");
  const found = [];
  if (!state.time) found.push(banner("starting", "grave", t("starting"), t("startingWhy")));
  else if (state.stale) found.push(banner("stale", "grave", t("stale"), t("staleSince", { time: moment(state.time) })));
  else if (blind) {
    const title = t("blind", { count: blind, all: siteZones().length });
    found.push(banner("blind", "grave", title, t("blindWhy"), acknowledgeButton(noData)));
  }
  if (unsensed) found.push(banner("unsensed", "grave", t("unsensed", { count: unsensed, all: siteZones().length }), t("unsensedWhy")));
  if (names) found.push(banner("broker", "grave", t("cutOff"), t("cutOffWhy", { names })));
  for (const alert of faults.filter((one) => one !== noData || state.stale || !blind)) {
    const { headline, reason, advice } = own(alert.text);
    found.push(banner(alert.fault, "mild", headline, `${reason} ${advice}`, acknowledgeButton(alert)));
  }
  return found;
}

function acknowledgeButton(alert) {
  return alert?.unacknowledged && mayAct() && button("", "acknowledge", { alert: alert.id }, t("acknowledge"));
}

function banner(key, kind, title, text, action) {
  return h(`div.banner.${kind}`, { "data-key": key }, h("p", {}, h("strong", {}, title), " ", text), action);
}
