// One metric over time, with its thresholds, the forecast dashed, and times without data shaded.

import { h } from "./dom.js";
import { clock, day, quantity, timeTicks, toSeconds } from "./format.js";
import { isOld, model } from "./model.js";
import { levelName, t } from "./words.js";

const HEIGHT_PX = 104;
const HIGHEST_FS = 3;
const [LINE, RAIN, MUTED, GRID] = ["#e6edf3", "#62b6f0", "#9aa9b8", "#263240"];
// The highest level's own colour is too dark for a thin line on this ground.
const HIGHEST_LEVEL = "#ff6b7d";
const MODELLED = "#7fd6a4";
const OF_RAIN = /_mm$|^hazard_index$|^return_period_years$/;
const FONT = "11px system-ui, sans-serif";

export class Chart {
  constructor(parent, metric, title) {
    this.metric = metric;
    this.isFs = metric === "fs" || metric === "fs_min";
    this.readout = h("b");
    this.element = h("figure.chart", { "data-metric": metric }, h("figcaption", {}, h("span", {}, title), this.readout));
    parent.append(this.element);
  }

  show(given) {
    const detail = withGaps(given);
    this.pinnedS = model.pinned && toSeconds(model.pinned);
    const nowS = toSeconds(detail.time);
    this.detail = detail;
    this.seconds = detail.times.map(toSeconds);
    this.now = this.seconds.findLastIndex((seconds) => seconds <= nowS);
    // Rain that was not measured counts as none in the rules, but must not be drawn as a dry hour.
    const unmeasured = (step) => this.metric === "rain_1h_mm" && detail.data?.[step] === "none";
    // Nor must rain that is still to be reported look like an easing. The figure is then of the step before.
    const unreported = (step) => OF_RAIN.test(this.metric) && detail.unreported?.[step];
    this.values = detail.values[this.metric].map((value, step) => (unmeasured(step) || unreported(step) ? null : value));
    this.newest = this.seconds.findLastIndex((_, step) => step <= this.now && !unreported(step));
    this.limits = detail.thresholds.filter(({ metric }) => metric === this.metric);
    const drawn = this.values.map((value) => (this.isFs && value > HIGHEST_FS ? HIGHEST_FS : value));
    const part = (keep) => drawn.map((value, step) => (keep(step) ? value : null));
    const data = [this.seconds, part((step) => step <= this.now), part((step) => step >= this.now)];
    this.sensor = detail.sensors?.find(({ metrics }) => metrics.includes(this.metric));
    this.modelled = this.sensor?.metrics[0] === this.metric && this.sensor.modelled_m;
    if (this.modelled) data.push(...[(step) => step <= this.now, (step) => step >= this.now].map(
      (keep) => this.modelled.map((value, step) => (keep(step) ? value : null))));
    if (this.plot) this.plot.setData(data);
    else this.plot = new uPlot(this.options(), data, this.element);
    if (this.modelled && !this.key) {
      this.key = h("p.key");
      this.element.append(this.key);
    }
    this.read(this.plot.cursor.idx);
  }

  resize() {
    if (this.element.clientWidth) this.plot.setSize({ width: this.element.clientWidth, height: HEIGHT_PX });
  }

  options() {
    const isRain = this.metric.endsWith("_mm");
    const line = { stroke: isRain ? RAIN : LINE, width: 1.6, spanGaps: this.metric === "saturation" && Boolean(this.detail.zone) };
    if (this.sensor?.kind === "contact") line.paths = uPlot.paths.stepped({ align: -1 });
    const ofModel = { stroke: MODELLED, width: 1.4, spanGaps: true, points: { show: false } };
    const points = { show: (plot) => plot.data[0].length < 12, filter: line.spanGaps ? () => null : lonePoints };
    const axis = { stroke: MUTED, font: FONT, grid: { stroke: GRID, width: 1 }, ticks: { show: false } };
    const ticks = (plot) => timeTicks(plot.scales.x.min, plot.scales.x.max, plot.width / 70);
    const label = (value) => quantity(this.metric, value).replace(/ .*|\/h$/, "");
    return {
      width: this.element.clientWidth,
      height: HEIGHT_PX,
      padding: [7, 18, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, sync: { key: "detail" } },
      scales: {
        // uPlot would widen a lone time to a century, and its ticks would freeze the page.
        x: { time: false, range: () => [Math.min(this.seconds[0], this.seconds.at(-1) - 3600), this.seconds.at(-1)] },
        y: { range: (_, least, most) => this.range(least, most) },
      },
      series: [
        {}, { ...line, points, fill: isRain ? `${RAIN}33` : undefined }, { ...line, points, dash: [4, 4] },
        ...(this.modelled ? [ofModel, { ...ofModel, dash: [4, 4] }] : []),
      ],
      axes: [
        {
          ...axis, size: 23, gap: 7,
          splits: (plot) => ticks(plot).map(({ seconds }) => seconds),
          values: (plot) => ticks(plot).map((tick) => tick.label),
        },
        {
          ...axis, size: 48, gap: 4, space: 22, values: (_, splits) => splits.map(label),
          ...(this.sensor?.kind === "contact" && { splits: () => [0, 1] }),
        },
      ],
      hooks: {
        drawClear: [(plot) => this.shade(plot)],
        draw: [(plot) => this.drawLimits(plot), (plot) => this.drawPinned(plot)],
        setCursor: [(plot) => this.read(plot.cursor.idx)],
      },
    };
  }

  range(least, most) {
    const limits = this.limits.map(({ threshold }) => threshold);
    if (this.isFs) return [Math.min(least ?? 1, 1, ...limits) - 0.15, Math.max(most ?? 1, 1.2, ...limits) + 0.05];
    if (this.sensor) {
      const [low, high] = [Math.min(least ?? 0, 0), Math.max(most ?? 0, 0.01, ...limits)];
      return [low - 0.05 * (high - low), high + 0.2 * (high - low)];
    }
    if (/saturation|groundwater/.test(this.metric)) return [0, 1];
    const floor = this.metric.endsWith("_mm") ? 10 : 0.01;
    return [0, 1.2 * Math.max(most ?? 0, floor, ...limits)];
  }

  shade(plot) {
    const { ctx, bbox } = plot;
    const x = (step) => plot.valToPos(this.seconds[Math.max(step, 0)], "x", true);
    const band = (left, right, colour) => {
      ctx.fillStyle = colour;
      ctx.fillRect(Math.round(left), bbox.top, Math.round(right) - Math.round(left), bbox.height);
    };
    ctx.save();
    band(x(this.now), bbox.left + bbox.width, "#62b6f014");
    this.detail.data?.forEach((data, step) => {
      if (data === "none" || this.detail.unreported[step]) band(x(step - 1), x(step), "#b4b4b440");
    });
    ctx.restore();
  }

  drawLimits(plot) {
    const { ctx, bbox } = plot;
    const ratio = uPlot.pxRatio;
    const lines = this.limits.map(({ threshold, level, severity, alone }) => ({
      threshold,
      alone,
      colour: severity === 3 ? HIGHEST_LEVEL : model.site.colours.severity[severity],
      label: alone ? levelName(level) : t("withOthers", { level: levelName(level) }),
    }));
    if (this.isFs && !lines.length) lines.push({ threshold: 1, alone: true, colour: HIGHEST_LEVEL, label: t("unstable") });
    ctx.save();
    Object.assign(ctx, { font: `${10.5 * ratio}px system-ui, sans-serif`, textAlign: "left", textBaseline: "middle" });
    for (const line of lines) {
      line.y = Math.round(plot.valToPos(line.threshold, "y", true)) + 0.5;
      Object.assign(ctx, { strokeStyle: line.colour, lineWidth: ratio });
      ctx.setLineDash(line.alone ? [] : [2 * ratio, 3 * ratio]);
      ctx.stroke(new Path2D(`M${bbox.left} ${line.y}h${bbox.width}`));
    }
    // Labels step to the right, so that those of close lines stay apart.
    let left = bbox.left + 4 * ratio;
    for (const { label, colour, y } of lines) {
      const width = ctx.measureText(label).width + 6 * ratio;
      ctx.fillStyle = "#151d27";
      ctx.fillRect(left, y - 6 * ratio, width, 12 * ratio);
      ctx.fillStyle = colour;
      ctx.fillText(label, left + 3 * ratio, y);
      left += width + 2 * ratio;
    }
    ctx.restore();
  }

  drawPinned(plot) {
    if (!this.pinnedS) return;
    const { ctx, bbox } = plot;
    ctx.save();
    ctx.fillStyle = RAIN;
    ctx.fillRect(plot.valToPos(this.pinnedS, "x", true) - uPlot.pxRatio, bbox.top, 2 * uPlot.pxRatio, bbox.height);
    ctx.restore();
  }

  read(cursor) {
    const step = cursor ?? (this.pinnedS ? this.seconds.findLastIndex((seconds) => seconds <= this.pinnedS) : this.newest);
    const seconds = this.seconds[step];
    const when = seconds && (cursor != null || this.pinnedS || isOld() || step !== this.now) ? `${day(seconds)} ${clock(seconds)}  ` : "";
    this.readout.replaceChildren(h("span.muted", {}, when), quantity(this.metric, this.values[step]));
    const modelled = this.key && t(this.sensor.modelled_at === "cell" ? "modelled" : "modelledMean");
    this.key?.replaceChildren(
      h("span.measured", {}, t("measured")),
      h("span.modelled", {}, `${modelled} ${quantity(this.metric, this.modelled[step])}`));
  }

  destroy() {
    this.plot?.destroy();
    this.element.remove();
  }
}

/** Put a blank between frames that lie far apart, so that no line claims to know the time between. */
function withGaps(detail) {
  if (!detail.after_gap?.includes(true)) return detail;
  const parted = (list, blank) => list.flatMap((one, step) => (detail.after_gap[step] ? [blank(step), one] : [one]));
  const justAfter = (step) => new Date(Date.parse(detail.times[step - 1]) + 1000).toISOString();
  const values = Object.entries(detail.values).map(([metric, list]) => [metric, parted(list, () => null)]);
  return { ...detail, times: parted(detail.times, justAfter), values: Object.fromEntries(values) };
}

/** A value with no neighbour makes no line, and is drawn as a point. */
function lonePoints(plot, series, showsAll) {
  const values = plot.data[series];
  const isLone = (step) => values[step] != null && values[step - 1] == null && values[step + 1] == null;
  return showsAll ? null : [...values.keys()].filter(isLone);
}
