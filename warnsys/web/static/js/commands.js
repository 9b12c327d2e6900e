// Signing in, and operators' commands. Each is confirmed in a dialog that names its subject,
// because the list can reorder under the pointer.

import { hasToken, json, Refused, setToken, zonePath } from "./api.js";
import { button, byId, h, onAction } from "./dom.js";
import { badge, duration } from "./format.js";
import { deed } from "./history.js";
import { model, update } from "./model.js";
import { poll } from "./sync.js";
import { toast } from "./toast.js";
import { deviceName, isSensor, levelName, own, t, zoneName } from "./words.js";

const MUTE_SPANS_S = [1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, 24 * 3600];
const MAINTENANCE_SPANS_S = [...MUTE_SPANS_S, 3 * 86400, 7 * 86400];
const MAX_NOTE_CHARACTERS = 2000;

export function startCommands() {
  onAction({
    signIn: () => ask("signIn", [], async () => {}),
    signOut: () => {
      setToken(null);
      location.reload(); // so that nothing stays of a page that needs a token
    },
    cancel: () => byId("dialog").close(),
    acknowledge: (about) => command("acknowledge", about, `alerts/${encodeURIComponent(about.alert)}/acknowledge`),
    release: (about) => command("release", about, `${zonePath(about.zone)}/release`),
    waive: (about) => command("waive", about, `${zonePath(about.zone)}/release`, consentField(), { without_proof: true }),
    raise: (about) => command("raise", about, `${zonePath(about.zone)}/raise`, levelField(about.zone)),
    mute: (about) => command("mute", about, `${zonePath(about.zone)}/mute`, spanField(MUTE_SPANS_S)),
    unmute: (about) => command("unmute", about, `${zonePath(about.zone)}/mute`, null, { duration_s: 0 }),
    maintain: (about) => command("maintain", about, maintenancePath(about), spanField(MAINTENANCE_SPANS_S)),
    extend: (about) => command("extend", about, maintenancePath(about), spanField(MAINTENANCE_SPANS_S)),
    endMaintenance: (about) => command("endMaintenance", about, maintenancePath(about), null, { duration_s: 0 }),
  });
  window.addEventListener("hashchange", takeToken);
  takeToken();
}

/** A link may carry a token after "#", which is never sent anywhere, and is wiped at once. */
function takeToken() {
  const given = location.hash.match(/^#token=([!-~]+)$/)?.[1];
  if (given) {
    history.replaceState(null, "", location.pathname + location.search);
    setToken(decodeURIComponent(given));
  }
  if (!hasToken()) return;
  json("operator").then((operator) => update({ operator }), (error) => {
    if (error.status !== 401) return;
    setToken(null);
    toast(t("badToken"));
  });
}

async function signIn(token) {
  if (!/^[!-~]+$/.test(token)) throw new Refused(401, {});
  const operator = await json("operator", { as: token });
  setToken(token);
  update({ operator });
}

const maintenancePath = ({ gauge }) => `gauges/${encodeURIComponent(gauge)}/maintenance`;

function spanField(spansS) {
  const options = spansS.map((span) => h("option", { value: span, selected: span === 3600 }, duration(span)));
  return h("label", {}, t("span"), h("select", { name: "duration_s" }, options));
}

/** A zone to which no level applies can still be raised to any. */
function levelField(id) {
  const { levels } = model.site.zones.find(({ zone }) => zone === id);
  const all = Object.keys(model.site.levels).filter((level) => !["normal", "unknown"].includes(level));
  const options = (levels.length ? levels : all).map((level) => h("option", { value: level }, levelName(level)));
  return h("label", {}, t("level"),
    h("select", { name: "level", required: true }, h("option", { value: "" }, t("choose")), options));
}

const consentField = () => h("label.consent", {}, h("input", { type: "checkbox", required: true }), t("waiveConsent"));

function subjectOf({ zone: id, alert, gauge }) {
  if (gauge) return { subject: deviceName(gauge) };
  const zone = model.state.zones.find((one) => one.zone === id);
  if (zone) return { zone, subject: zoneName(id), reason: own(zone.reason) };
  const { headline, reason } = own(model.state.fault_alerts.find((one) => one.id === alert).text);
  return { subject: headline, reason };
}

function command(name, about, path, extraField, fixed = {}) {
  const { zone, subject, reason } = subjectOf(about);
  const what = name === "maintain" && isSensor(about.gauge) ? "maintainSensor" : name;
  const content = [
    h("p.subject", {}, zone && badge(zone), h("b", {}, subject)),
    h("p", {}, reason),
    h(name === "waive" ? "p.flag" : "p.muted", {}, t(name === "release" && zone.gone ? "releaseGoneWhat" : `${what}What`)),
    extraField,
    h("label", {}, t("note"), h("textarea", { name: "note", rows: 2, maxlength: MAX_NOTE_CHARACTERS })),
  ];
  ask(name, content, async (form) => {
    const body = { ...fixed, note: form.get("note") };
    if (form.has("level")) body.level = form.get("level");
    if (form.has("duration_s")) body.duration_s = Number(form.get("duration_s"));
    const { action } = await json(path, { body });
    toast(`${subject}: ${deed(action)}`);
  });
}

/** What was typed stays in the dialog until it has gone through. */
function ask(name, content, carryOut) {
  const dialog = byId("dialog");
  const problem = h("p.problem", { role: "alert" });
  const submit = h("button.primary", { type: "submit" }, t(name));
  const tokenField = () => h("label", {}, t("token"),
    h("input", { type: "password", name: "token", required: true, autocomplete: "current-password" }));
  const who = h("div", {}, model.operator ? h("p.muted", {}, t("signedAs", model.operator)) : tokenField());
  const form = h("form", {},
    h("h2", { id: "dialog-title" }, t(name)), content, who, problem,
    h("div.buttons", {}, button("", "cancel", {}, t("cancel")), submit));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const values = new FormData(form);
    submit.disabled = true;
    try {
      if (values.has("token")) await signIn(values.get("token").trim());
      await carryOut(values);
      dialog.close();
      poll();
    } catch (error) {
      problem.textContent = error instanceof Refused ? `${t("refused")} ${error.message}` : t("unsure");
      if (error.status === 401) {
        problem.textContent = t("badToken");
        who.replaceChildren(tokenField());
        who.querySelector("input").focus();
      }
    } finally {
      submit.disabled = false;
    }
  });
  dialog.replaceChildren(form);
  dialog.showModal();
}
