// All that the page knows. Whatever changes it calls `update`, and the page is drawn again.

export const model = {
  language: "en",
  link: "connecting", // or "up", "lost", or "locked" while reading needs a token
  heardAt: null, // when the service last answered, by the browser's clock
  operator: null,
  site: null,
  state: null,
  timeline: null,
  pinned: null, // the time on the slider; null follows the present
  pinnedZones: null,
  selected: null, // { zone } or { x, y }; null follows the worst zone
  detail: null,
  history: null,
  historyLength: 50,
  layer: "fs",
  gullies: true,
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
export function presentZones() {
  if (model.link === "up") return model.state.zones;
  return model.state.zones.map(({ zone, level, rank, severity }) => (
    { zone, level: rank ? level : "unknown", rank, severity, data: "none", lost: true }
  ));
}

export function shownSelection() {
  const worst = model.state.zones[0];
  return model.selected ?? (worst ? { zone: worst.zone } : null);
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
