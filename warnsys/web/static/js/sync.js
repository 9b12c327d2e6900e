// Keeps the model up with the service, and notices when that has gone quiet.

import { atTime, json, zonePath } from "./api.js";
import { byId } from "./dom.js";
import { model, onUpdate, shownSelection, update } from "./model.js";

const POLL_MS = 1000;
const LOST_AFTER_MS = 6000;
// After a restart, earlier frames come back one by one.
const RECHECK_MS = 10_000;

let firstRun = null;
let polling = false;
let answeredMs = performance.now();

export function startSync() {
  const followers = [
    follow(timelineWanted, (timeline) => update({ timeline })),
    follow(pinnedWanted, (pinnedZones, { pinned }) => update({ pinnedZones: { ...pinnedZones, pinned } })),
    follow(detailWanted, (detail, { path }) => update({ detail: { ...detail, path } })),
    follow(weakestWanted, (weakest, { zone, pinned }) => update({ weakest: { ...weakest, zone, pinned } })),
    follow(historyWanted, (history) => update({ history })),
  ];
  onUpdate(() => {
    if (model.link === "up") for (const check of followers) check();
  });
  const beat = () => {
    mindSilence();
    poll();
  };
  setInterval(beat, POLL_MS);
  document.addEventListener("visibilitychange", beat);
  poll();
}

export async function poll() {
  if (polling) return;
  polling = true;
  try {
    const site = model.site ?? (await json("site"));
    const state = await json("state", { patienceMs: 2 * LOST_AFTER_MS });
    firstRun ??= state.run;
    // After a restart or a reload the zones, and this very script, may have changed.
    if (state.run !== firstRun && !byId("dialog").open) location.reload();
    answeredMs = performance.now();
    update({ site, state, link: "up", heardAt: Date.now() });
  } catch (error) {
    if (error.status === 401) update({ link: "locked" });
    else if (error.name !== "TimeoutError") update({ link: "lost" });
  } finally {
    polling = false;
  }
}

/** The first clock stands still while a computer sleeps, and the second can be set back. */
function mindSilence() {
  const silentMs = Math.max(performance.now() - answeredMs, Date.now() - (model.heardAt ?? Infinity));
  if (silentMs > LOST_AFTER_MS && ["up", "connecting"].includes(model.link)) update({ link: "lost" });
}

/** Fetches what `wanted` describes whenever its key changes, one request at a time. */
function follow(wanted, take) {
  let done = null;
  let busy = false;
  return async () => {
    const want = wanted();
    if (busy || !want || want.key === done) return;
    busy = true;
    try {
      take(await (want.fetch?.() ?? json(want.path)), want);
      done = want.key;
    } catch (error) {
      if (error.status === 404) {
        done = want.key;
        want.missing?.();
      }
    } finally {
      busy = false;
    }
  };
}

const stepKey = () => [model.state.revision, model.state.forecast_from, Math.floor(model.heardAt / RECHECK_MS)].join();

function timelineWanted() {
  return model.state.revision && { path: "timeline", key: stepKey() };
}

function pinnedWanted() {
  const { pinned } = model;
  const path = `zones${atTime(pinned)}`;
  return pinned && { path, pinned, key: path + stepKey() };
}

export function detailPath() {
  const place = shownSelection();
  return place && (place.zone ? zonePath(place.zone) : `cell?x=${place.x}&y=${place.y}`);
}

function detailWanted() {
  const path = model.tab === "detail" && detailPath();
  return path && { path, key: path + stepKey(), missing: () => update({ selected: null }) };
}

function weakestWanted() {
  const [zone, { pinned }] = [shownSelection()?.zone, model];
  const path = zone && `${zonePath(zone)}/weakest${atTime(pinned)}`;
  return path && { path, zone, pinned, key: path + stepKey() };
}

function historyWanted() {
  const limit = model.historyLength;
  const fetch = async () => {
    const parts = await Promise.all([json(`alerts?limit=${limit}`), json(`actions?limit=${limit}`)]);
    return Object.assign(...parts, { limit });
  };
  return { fetch, key: `${limit} ${model.state.record}` };
}
