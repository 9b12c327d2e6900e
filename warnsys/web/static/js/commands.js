// Signing in, and operators' commands. Each is confirmed in a dialog that names its subject,
// because the list can reorder under the pointer.

import { json, Refused, setToken, zonePath } from "./api.js";
import { button, byId, fill, h, onAction } from "./dom.js";
import { badge, duration } from "./format.js";
import { deed } from "./history.js";
import { lacksProof, model, onUpdate, presentZones, unansweredZones, update } from "./model.js";
import { poll } from "./sync.js";
import { toast } from "./toast.js";
import { deviceName, isSensor, levelName, own, refusal, t, zoneName } from "./words.js";

const MUTE_SPANS_S = [1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, 24 * 3600];
const MAINTENANCE_SPANS_S = [...MUTE_SPANS_S, 3 * 86400, 7 * 86400];
const MAX_NOTE_CHARACTERS = 2000;

let refreshDialog;

export function startCommands() {
  onAction({
    signIn: () => ask("signIn", [], async () => {}),
    signOut: () => {
      setToken(null);
      location.reload(); // so that nothing stays of a page that needs a token
    },
    cancel: () => byId("dialog").close(),
    acknowledge: (about) => command("acknowledge", about, acknowledgePath(about.alert)),
    acknowledgeMany,
    release: (about) => command("release", about, `${zonePath(about.zone)}/release`),
    waive: (about) => command("waive", about, `${zonePath(about.zone)}/release`, consentField(), { without_proof: true }),
    raise: (about) => command("raise", about, `${zonePath(about.zone)}/raise`, levelField(about.zone)),
    mute: (about) => command("mute", about, `${zonePath(about.zone)}/mute`, spanField(MUTE_SPANS_S)),
    unmute: (about) => command("unmute", about, `${zonePath(about.zone)}/mute`, null, { duration_s: 0 }),
    maintain: (about) => command("maintain", about, maintenancePath(about), spanField(MAINTENANCE_SPANS_S)),
    extend: (about) => command("extend", about, maintenancePath(about), spanField(MAINTENANCE_SPANS_S)),
    endMaintenance: (about) => command("endMaintenance", about, maintenancePath(about), null, { duration_s: 0 }),
  });
  onUpdate(() => byId("dialog").open && refreshDialog());
}

async function signIn(token) {
  if (!/^[!-~]+$/.test(token)) throw new Refused(401);
  const operator = await json("operator", { as: token });
  setToken(token);
  update({ operator });
}

const acknowledgePath = (alert) => `alerts/${encodeURIComponent(alert)}/acknowledge`;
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

const noteField = () => h("label", {}, t("note"), h("textarea", { name: "note", rows: 2, maxlength: MAX_NOTE_CHARACTERS }));
const consentField = () => h("label.consent", {}, h("input", { type: "checkbox", required: true }), t("waiveConsent"));

/** What a command is about, as it stands now. A fault that has ended is nothing. */
function subjectOf({ zone: id, alert, gauge }) {
  if (gauge) return { subject: deviceName(gauge) };
  const zone = presentZones().find((one) => one.zone === id);
  if (zone) return { zone, subject: zoneName(id), reason: own(zone.reason) };
  const fault = model.state.fault_alerts.find((one) => one.id === alert);
  return fault && { fault, subject: own(fault.text).headline, reason: own(fault.text).reason };
}

/** Whether a command still means what it did when its dialog opened. */
function stillFits(name, about, then, now) {
  if (!now) return false;
  const { zone, fault } = now;
  if (name === "acknowledge") return zone ? zone.unacknowledged && zone.alert === about.alert : fault.unacknowledged;
  if (name === "raise" || !zone) return true;
  return zone.rank === then.zone.rank && ({ release: zone.awaiting_release, waive: lacksProof(zone) }[name] ?? true);
}

function command(name, about, path, extraField, fixed = {}) {
  const opened = subjectOf(about);
  const { zone, subject } = opened;
  const what = name === "maintain" && isSensor(about.gauge) ? "maintainSensor" : name;
  const standing = h("div.standing");
  const review = () => {
    const now = subjectOf(about);
    const shown = now ?? opened;
    fill(standing, h("p.subject", {}, shown.zone && badge(shown.zone), h("b", {}, subject)), h("p", {}, now?.reason));
    return model.link === "lost" ? t("lost") : model.link === "up" && !stillFits(name, about, opened, now) && t("changed");
  };
  const content = [
    standing,
    h(name === "waive" ? "p.flag" : "p.muted", {}, t(name === "release" && zone.gone ? "releaseGoneWhat" : `${what}What`)),
    extraField,
    noteField(),
  ];
  ask(name, content, async (form) => {
    const body = { ...fixed, note: form.get("note") };
    if (form.has("level")) body.level = form.get("level");
    if (form.has("duration_s")) body.duration_s = Number(form.get("duration_s"));
    const { action } = await json(path, { body });
    toast(`${subject}: ${deed(action)}`);
  }, review, subject);
}

/** Only the alerts that were listed when it opened, since nobody has seen a later one. */
function acknowledgeMany() {
  const listed = unansweredZones();
  const boxes = listed.map(({ alert }) => h("input", { type: "checkbox", name: "alert", value: alert, checked: true }));
  const rows = listed.map((zone, place) => h("label.consent", {}, boxes[place], badge(zone), zoneName(zone.zone)));
  const review = () => {
    if (model.link !== "up") return model.link === "lost" && t("lost");
    const open = new Set(unansweredZones().map(({ alert }) => alert));
    for (const box of boxes.filter(({ value }) => !open.has(value))) {
      Object.assign(box, { checked: false, disabled: true });
      box.parentNode.classList.add("passed");
    }
    return boxes.every(({ disabled }) => disabled) && t("changed");
  };
  ask("acknowledge", [h("div.many", {}, rows), h("p.muted", {}, t("acknowledgeWhat")), noteField()], async (form) => {
    const alerts = form.getAll("alert");
    for (const alert of alerts) await json(acknowledgePath(alert), { body: { note: form.get("note") } });
    toast(t("didAcknowledgeMany", { count: alerts.length }));
  }, review);
}

/** What was typed stays in the dialog until it has gone through.
 * `review` draws what may change while it is open, and returns what now stands in the command's way. */
function ask(name, content, carryOut, review = () => "", subject = t(name)) {
  const dialog = byId("dialog");
  const problem = h("p.problem", { role: "alert" });
  const obstacle = h("p.obstacle", { role: "alert" });
  let busy = false;
  const submit = h("button.primary", { type: "submit" }, t(name));
  const tokenField = () => h("label", {}, t("token"),
    h("input", { type: "password", name: "token", required: true, autocomplete: "current-password" }));
  const who = h("div", {}, model.operator ? h("p.muted", {}, t("signedAs", model.operator)) : tokenField());
  const form = h("form", {},
    h("h2", { id: "dialog-title" }, t(name)), content, who, obstacle, problem,
    h("div.buttons", {}, button("", "cancel", {}, t("cancel")), submit));
  const refresh = () => {
    if (!busy) fill(obstacle, review());
    submit.disabled = busy || obstacle.hasChildNodes();
  };
  const isShown = () => dialog.open && form.isConnected;
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const values = new FormData(form);
    busy = true;
    refresh();
    try {
      if (values.has("token")) await signIn(values.get("token").trim());
      await carryOut(values);
      if (isShown()) dialog.close();
      poll();
    } catch (error) {
      problem.textContent = refusal(error, name);
      if (!isShown()) toast(`${subject}: ${problem.textContent}`);
      else if (error.status === 401) {
        who.replaceChildren(tokenField());
        who.querySelector("input").focus();
      }
    } finally {
      busy = false;
      refresh();
    }
  });
  refreshDialog = refresh;
  refresh();
  dialog.replaceChildren(form);
  dialog.showModal();
}
