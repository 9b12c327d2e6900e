// All that the page knows. Whatever changes it calls `update`, and the page is drawn again.

export const model = {
  language: "en",
  link: "connecting", // or "up", "lost", or "locked" while reading needs a token
  heardAt: null, // when the service last answered, by the browser's clock
  operator: null,
  residentsPage: null, // its address, offered to whoever cannot read this page
  site: null,
  state: null,
  timeline: null,
  pinned: null, // the time on the slider; null follows the present
  pinnedZones: null,
  selected: null, // { zone } or { x, y }; null follows the worst zone
  detail: null,
  weakest: null, // the shown zone's weakest slope
  seeking: null, // the zone to whose weakest slope the map goes, once that is known
  history: null,
  historyLength: 50,
  layer: "fs",
  gullies: true,
  sound: false,
  tab: "detail",
};

const listeners = [];
let due = false;

export function onUpdate(listener) {
  listeners.push(listener);
}

export function update(changes) {
  Object.assign(model, changes);
  if (due) return;
  due = true;
  queueMicrotask(() => {
    due = false;
    for (const listener of listeners) {
      try {
        listener();
      } catch (error) {
        reportError(error); // a chart that fails must not keep the banner from being drawn
      }
    }
  });
}

export const isOld = () => model.link !== "up" || model.state.stale;

/** The zones as they may be shown. Without contact nothing is normal, and nothing is foreseen. */
export const presentZones = () => asTrusted(model.state.zones);

/** The zones at the slider's time. */
export function shownZones() {
  const { pinned, pinnedZones, site } = model;
  if (!pinned) return presentZones();
  const unknown = () => site.zones.map(({ zone }) => ({ zone, level: "unknown" }));
  return pinnedZones?.pinned === pinned ? asTrusted(pinnedZones.zones) : unknown();
}

function asTrusted(zones) {
  if (model.link === "up") return zones;
  return zones.map(({ zone, level, rank, severity, gone, since, advice }) => (
    { zone, level: rank ? level : "unknown", rank, severity, gone, since, advice: rank ? advice : null, data: "none", lost: true }
  ));
}

/** A stop can outlive its zone, which then has no rain, no chart and no place on the map. */
export const siteZones = () => model.state.zones.filter(({ gone }) => !gone);

export const unansweredZones = () => presentZones().filter((zone) => zone.unacknowledged && zone.alert);

export const zonesWithoutRain = () => siteZones().filter((zone) => zone.lacks_rain);

export const mayAct = () => model.link === "up" && Boolean(model.operator) && !model.operator.read_only;

/** Whether a level waits for evidence that may never come. */
export const lacksProof = (zone) => zone.rank > 0 && ![null, undefined, "readings"].includes(zone.easing_waits_for);

export function gaugeHealth({ health, overdue }) {
  if (model.link !== "up") return "unknown";
  return overdue && health === "ok" ? "late" : health;
}

export function shownSelection() {
  const [worst] = siteZones();
  return model.selected ?? (worst ? { zone: worst.zone } : null);
}

/** The weakest slope of the shown zone at the slider's time, once the service has said where it is. */
export function shownWeakest() {
  const { weakest, pinned } = model;
  return weakest && weakest.zone === shownSelection()?.zone && weakest.pinned === pinned ? weakest : null;
}

/** Browsers can be set to refuse storage. */
export function remembered(storage, key, value) {
  try {
    if (value === null) window[storage].removeItem(`warnsys.${key}`);
    else if (value !== undefined) window[storage].setItem(`warnsys.${key}`, value);
    return window[storage].getItem(`warnsys.${key}`);
  } catch {
    return value ?? null;
  }
}

const zonesById = new WeakMap();

/** What the site says of a zone of the state. There is nothing for one that has left it. */
export function siteZone(zone) {
  if (!zonesById.has(model.site)) zonesById.set(model.site, new Map(model.site.zones.map((one) => [one.zone, one])));
  return zonesById.get(model.site).get(zone.zone);
}

/** The level that a zone's outlook is about: the next one up that rain can bring, if there is one. */
export function nextLevel(zone) {
  const own = zone.next_level && siteZone(zone);
  if (!own) return undefined;
  return own.levels.slice(own.levels.indexOf(zone.next_level)).find((level) => !own.unreachable_levels.includes(level));
}
