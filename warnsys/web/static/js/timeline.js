// The time slider, over the rain and the worst level of all zones. It rules the map and the charts' panel.

import { button, byId, fill, h, onAction } from "./dom.js";
import { moment, timeTicks, toSeconds } from "./format.js";
import { isOld, model, update } from "./model.js";
import { t } from "./words.js";

// A screen that was left on the past must come back by itself, once nobody is using it.
const RETURN_AFTER_MS = 120_000;
const LEAST_RAIN_SCALE_MM = 20;
const KEY_STEPS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, PageDown: -6, PageUp: 6 };

let returnTimer;
let drawn = {};

export function startTimeline() {
  const slider = byId("slider");
  slider.addEventListener("input", () => pin(nearestFrame(slider.valueAsNumber)));
  slider.addEventListener("keydown", (event) => {
    if (event.key === "Escape") pin(null);
    if (!(event.key in KEY_STEPS) || !model.timeline) return;
    event.preventDefault();
    const { frames } = model.timeline;
    const index = frames.indexOf(nearestFrame(slider.valueAsNumber)) + KEY_STEPS[event.key];
    pin(frames[Math.max(0, Math.min(index, frames.length - 1))]);
  });
  for (const name of ["pointerdown", "pointermove", "keydown", "wheel"]) {
    document.addEventListener(name, returnLater, { capture: true, passive: true });
  }
  onAction({ now: () => pin(null) });
}

function nearestFrame(seconds) {
  const distance = ({ time }) => Math.abs(toSeconds(time) - seconds);
  return model.timeline?.frames.reduce((best, frame) => (distance(frame) < distance(best) ? frame : best));
}

function pin(frame) {
  // Without contact the map cannot change, so neither may the time that it is said to show.
  if (model.link === "up") update({ pinned: frame && frame.time !== model.timeline.time ? frame.time : null });
  returnLater();
}

function returnLater() {
  clearTimeout(returnTimer);
  if (model.pinned) returnTimer = setTimeout(() => pin(null), RETURN_AFTER_MS);
}

export function drawTimeline() {
  const { timeline, pinned, state, language } = model;
  const slider = byId("slider");
  slider.disabled = !timeline || model.link !== "up";
  slider.setAttribute("aria-label", t("slider"));
  if (!timeline) return;
  const [fromS, untilS] = [timeline.frames[0], timeline.frames.at(-1)].map(({ time }) => toSeconds(time));
  if (pinned && (toSeconds(pinned) < fromS || toSeconds(pinned) > untilS)) pin(null);
  const ahead = pinned && toSeconds(pinned) > toSeconds(state.time);
  const when = t(pinned ? (ahead ? "forecast" : "past") : isOld() ? "lastStep" : "now");
  const shown = moment(pinned ?? state.time);
  Object.assign(slider, { min: fromS, max: untilS, value: toSeconds(pinned ?? timeline.time) });
  slider.setAttribute("aria-valuetext", `${when} ${shown}`);
  fill(
    byId("timeline-head"),
    h("span", {}, h("b", {}, when), ` ${shown}`),
    pinned && !slider.disabled && button("small.primary", "now", {}, t("backToNow")),
    timeline.forecast && h("span.source", {}, t(timeline.forecast)),
  );
  if (drawn.timeline !== timeline || drawn.language !== language) drawStrip(timeline, fromS, untilS);
  drawn = { timeline, language };
}

function drawStrip(timeline, fromS, untilS) {
  const x = (seconds) => (100 * (seconds - fromS)) / Math.max(untilS - fromS, 1);
  const mostMm = Math.max(LEAST_RAIN_SCALE_MM, ...timeline.rain_1h_mm);
  const paths = { blind: "", rain: "" };
  let left = 0;
  timeline.times.forEach((time, step) => {
    const right = Math.max(x(toSeconds(time)), 0);
    const severity = timeline.severity[step];
    const tone = !severity && timeline.data[step] === "none" ? "unknown" : `severity-${severity}`;
    // After a cold start no step was computed before the first, which says nothing of that time.
    if (!step) left = right;
    if (!timeline.unreported[step]) paths.rain += `M${left} 28V${28 - (26 * timeline.rain_1h_mm[step]) / mostMm}H${right}V28z`;
    if (timeline.data[step] === "none" || timeline.unreported[step]) paths.blind += `M${left} 0H${right}V28H${left}z`;
    paths[tone] = `${paths[tone] ?? ""}M${left} 30H${right}V36H${left}z`;
    left = right;
  });
  const nowX = x(toSeconds(timeline.time));
  const ticks = timeTicks(fromS, untilS, byId("strip").clientWidth / 64);
  fill(
    byId("strip"),
    h("svg", { viewBox: "0 0 100 36", preserveAspectRatio: "none" },
      Object.entries(paths).map(([kind, d]) => h(`path.${kind}`, { d }))),
    timeline.forecast && h("div.ahead", { style: `left: ${nowX}%` }),
    h("span.peak", {}, `${Math.round(mostMm)} mm/h`),
    ticks.map(({ seconds, label }) => h("span.tick", { style: `left: ${x(seconds)}%` }, label)),
  );
}
