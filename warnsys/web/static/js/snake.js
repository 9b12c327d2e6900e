// A zone's snake line: hourly rain against a long-term index, with its levels and the record's worst storms.

import { fill, h } from "./dom.js";
import { clock, day, fullDate, quantity, toSeconds } from "./format.js";
import { isOld, model } from "./model.js";
import { HEIGHT_PX, Plot, stormMark } from "./snake_plot.js";
import { levelName, message, own, t } from "./words.js";

const RAIN = "rain_1h_mm";
const HOUR_S = 3600;
const TRACK_S = 24 * HOUR_S;

export class Snake {
  constructor(parent) {
    this.element = h("figure.snake");
    parent.append(this.element);
  }

  show(detail) {
    this.detail = detail;
    this.resize();
  }

  resize() {
    if (this.element.clientWidth) fill(this.element, figure(this.detail, this.element.clientWidth));
  }

  destroy() {
    this.element.remove();
  }
}

const metricName = (metric) => own(model.site.metrics[metric]) ?? metric;
const listed = (words) => [...new Set(words)].join(message("format.comma"));

function figure(detail, widthPx) {
  const { index, levels, storms } = detail.snake;
  const all = stepsOf(detail);
  const nowS = toSeconds(detail.time);
  const shownS = model.pinned ? toSeconds(model.pinned) : nowS;
  // The forecast starts from the present, so it says nothing beside an earlier time or an old step.
  const untilS = shownS < nowS || (isOld() && !model.pinned) ? shownS : Infinity;
  const steps = all.filter(({ seconds }) => seconds >= Math.min(shownS, nowS) - TRACK_S && seconds <= untilS);
  const passed = steps.filter(({ seconds }) => seconds <= shownS);
  const head = passed.findLast(({ point }) => point);
  const isCurrent = Boolean(head) && shownS - head.seconds < Math.max(model.site.step_s, 60);
  const values = ([x, y]) => `${metricName(index)} ${quantity(index, x)}${message("format.comma")}${metricName(RAIN)} ${quantity(RAIN, y)}`;
  const when = ({ seconds }) => `${day(seconds)} ${clock(seconds)}`;

  const plot = new Plot(widthPx, [...all.map(({ point }) => point), ...(storms ?? []).flatMap((one) => one.points_mm)], levels);
  const lines = levels.filter(({ points_mm }) => points_mm.some((point) => plot.faces(point)));
  const rises = steps.filter((step) => step.rose && step.point);
  const last = steps.findLast(({ point, ahead }) => point && ahead);
  const spoken = [
    t("snakeAxes", { rain: metricName(RAIN), index: metricName(index) }),
    ...rises.map((step) => t(step.ahead ? "snakeWillRise" : "snakeRose", { level: levelName(step.level), time: when(step), values: values(step.point) })),
    last && t("snakeEnd", { time: when(last), values: values(last.point) }),
    ...lines.map(({ level, points_mm }) => t("snakeLine", { level: levelName(level), where: inWords(points_mm, index, plot) })),
  ];
  // The time before the first reading is the cold start, of which the page tells elsewhere.
  const hasGaps = !head || steps.slice(steps.findIndex(({ point }) => point)).some(({ lacking }, n) => n > 0 && lacking);
  const isSure = isCurrent && head.data === "ok" && !isOld();
  return [
    h("figcaption", {},
      h("span", {}, t("snake")),
      h("b", {},
        head && (!isCurrent || model.pinned || isOld()) && h("span.muted", {}, `${when(head)}  `),
        head ? `${quantity(index, head.point[0])} · ${quantity(RAIN, head.point[1])}/h` : "–")),
    h("svg", { width: widthPx, height: HEIGHT_PX, role: "img", "aria-label": spoken.filter(Boolean).join(" ") },
      plot.axes(metricName(index), metricName(RAIN)),
      lines.map((line) => plot.level(line)),
      storms?.map((storm) => h("path.storm", { d: plot.path(storm.points_mm) })),
      plot.track(steps),
      rises.map((step) => plot.rise(step)),
      head && plot.head(head.point, isSure),
      plot.labels(lines, storms ?? [], steps, shownS, head)),
    h("p.keys", {},
      h("span.key", {}, h("i.measured"), t("snakeTrack")),
      !hasGaps && steps.some(({ data }, n) => n > 0 && data !== "ok" && steps[n - 1].point) && h("span.key", {}, h("i.awaited"), t("snakeAwaited")),
      last && h("span.key", {}, h("i.ahead"), t("snakeAhead")),
      [...new Map(rises.map((step) => [step.level, step])).values()].map((step) => h(`span.key.severity-${step.severity}`, {},
        h("i.rise"), t(step.ahead ? "snakeRiseAhead" : "snakeRise", { level: levelName(step.level), time: clock(step.seconds) })))),
    storms?.length > 0 && h("p.keys", {},
      h("span.key", {}, h("i.storm"), t("snakeStorms")),
      storms.map((storm, n) => h("span", {},
        h("b", {}, `${stormMark(n)} `),
        t("snakeStorm", { date: fullDate(toSeconds(storm.time)), years: quantity("return_period_years", storm.return_period_years) })))),
    hasGaps && h("p.flag", {}, t("snakeGaps")),
    h("p.limits", {}, limits(levels, lines)),
  ];
}

/** Every step, with no point where its rain is not known. It is `lacking` if data was lost, and not just awaited. */
function stepsOf({ times, time, values, level, severity, data, snake }) {
  const nearS = 1.5 * Math.max(model.site.step_s, 60);
  const order = Object.keys(model.site.levels).filter((name) => name !== "unknown");
  const steps = times.map((own, n) => {
    const point = [values[snake.index][n], values[RAIN][n]];
    const known = snake.data[n] !== "none" && !point.includes(null);
    const rose = n > 0 && severity[n] > 0 && order.indexOf(level[n]) > order.indexOf(level[n - 1]);
    const seconds = toSeconds(own);
    return { seconds, point: known ? point : null, ahead: seconds > toSeconds(time), data: snake.data[n], level: level[n], severity: severity[n], rose };
  });
  // The forecast's steps may be longer than the site's.
  return steps.map((step, n) => {
    const isNear = n > 0 && (step.ahead || step.seconds - steps[n - 1].seconds <= nearS);
    return { ...step, joined: isNear && Boolean(steps[n - 1].point), lacking: !isNear || data[n] !== "ok" };
  });
}

/** What the chart cannot show. */
function limits(levels, lines) {
  const beyond = levels.filter((one) => one.others.length || one.by_forecast || !lines.includes(one));
  if (!beyond.length) return lines.length ? t("snakeWhole") : t("snakeNoLevels");
  const causes = beyond.flatMap((one) => [
    ...one.others.map(metricName),
    ...(one.by_forecast ? [t("snakeForecast")] : []),
    ...(one.points_mm.length && !lines.includes(one) ? [t("snakeFar")] : []),
  ]);
  return t(lines.length ? "snakePartly" : "snakeNoLines", { levels: listed(beyond.map(({ level }) => levelName(level))), causes: listed(causes) });
}

/** A line by its corners: the least pairs of values that meet it. */
function inWords(points, index, plot) {
  const least = points.filter(([x, y]) => !points.some(([u, v]) => u <= x && v <= y && (u < x || v < y)));
  const part = (metric, mm) => mm > 0 && `${metricName(metric)} ${quantity(metric, mm)}`;
  return least.filter((point) => plot.faces(point))
    .map(([x, y]) => [part(index, x), part(RAIN, y)].filter(Boolean).join(" + ")).join(message("format.semicolon"));
}
