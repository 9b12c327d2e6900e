// The parts of the snake line's drawing, as SVG. A point is [index, hourly rain] in millimetres.

import { h } from "./dom.js";
import { clock } from "./format.js";
import { levelName } from "./words.js";

export const HEIGHT_PX = 215;
const MARGIN_PX = { left: 30, right: 10, top: 17, bottom: 33 };
// A threshold beyond these is off the chart, or the storm would shrink to a dot.
const WIDEST_MM = [1000, 200];
const LEAST_MM = [50, 20];
const LABEL_HEIGHT_PX = 13;

export const stormMark = (n) => String.fromCodePoint("①".codePointAt(0) + n);

export class Plot {
  /** The axes hold all times, so that they stand still while the slider moves. */
  constructor(widthPx, points, levels) {
    const corners = levels.flatMap((level) => level.points_mm);
    this.ticks = [0, 1].map((axis) => {
      const thresholds = corners.map((point) => point[axis]).filter((mm) => mm <= WIDEST_MM[axis]);
      const most = Math.max(LEAST_MM[axis], ...points.map((point) => point?.[axis] ?? 0), ...thresholds);
      return ticksTo(1.1 * most, axis ? 6 : widthPx / 48);
    });
    this.most = this.ticks.map((ticks) => ticks.most);
    this.box = { left: MARGIN_PX.left, right: widthPx - MARGIN_PX.right, top: MARGIN_PX.top, bottom: HEIGHT_PX - MARGIN_PX.bottom };
  }

  /** Whether some of the chart lies beyond a point. */
  faces(point) {
    return point.every((mm, axis) => mm < this.most[axis]);
  }

  at([x, y]) {
    const { left, right, top, bottom } = this.box;
    return [left + ((right - left) * x) / this.most[0], bottom - ((bottom - top) * y) / this.most[1]].map((px) => Math.round(10 * px) / 10);
  }

  /** A line through points, which is lifted at each null. */
  path(points) {
    return points.map((point, n) => (point ? `${points[n - 1] ? "L" : "M"}${this.at(point).join(" ")}` : "")).join("");
  }

  axes(xName, yName) {
    const { left, right, top, bottom } = this.box;
    const [xs, ys] = this.ticks.map(({ values }, axis) => values.map((mm) => [mm, this.at([mm, mm])[axis]]));
    return h("g.axes", {},
      h("path", { d: [...xs.map(([, x]) => `M${x} ${top}V${bottom}`), ...ys.map(([, y]) => `M${left} ${y}H${right}`)].join("") }),
      xs.map(([mm, x]) => h("text.middle", { x, y: bottom + 14 }, String(mm))),
      ys.map(([mm, y]) => h("text.end", { x: left - 5, y: y + 4 }, String(mm))),
      h("text", { x: 0, y: 10 }, `↑ ${yName} (mm)`),
      h("text.end", { x: right, y: HEIGHT_PX - 4 }, `${xName} (mm) →`));
  }

  /** Only the side on which a level is met is tinted: nothing marks the other as safe. */
  level({ level, severity, points_mm }) {
    const { left, right, top, bottom } = this.box;
    const d = this.path(points_mm);
    const frame = { x: left, y: top, width: right - left, height: bottom - top };
    return h(`svg.level.severity-${severity}`, { ...frame, viewBox: Object.values(frame).join(" "), "data-level": level },
      h("path.met", { d: `${d}L${this.at([10_000, -10_000])}L${this.at([10_000, 10_000])}L${this.at([-10_000, 10_000])}z` }),
      h("path.edge", { d }));
  }

  /** In the colour of the level that stood at each step, whatever brought it, and hollow on incomplete data. */
  track(steps) {
    const runs = [];
    steps.forEach((step, n) => {
      if (!step.point) return;
      const kind = `severity-${step.severity}${step.ahead ? ".ahead" : ""}${step.data === "ok" ? "" : ".partial"}`;
      const from = step.joined && n > 0 ? steps[n - 1].point : null;
      if (from && runs.at(-1).kind === kind) runs.at(-1).points.push(step.point);
      else runs.push({ kind, points: [from ?? step.point, step.point] });
    });
    return runs.map(({ kind, points }) => [
      h(`path.track.${kind}`, { d: this.path(points) }),
      kind.endsWith(".partial") && h("path.hollow", { d: this.path(points) }),
    ]);
  }

  /** The level's own shape, as on its badge. */
  rise({ point, severity }) {
    const shape = ["", "m0-6 6 11h-12z", "m0-7 7 7-7 7-7-7z", "m-5-5h10v10h-10z"][severity];
    return h(`path.rise.severity-${severity}`, { d: `M${this.at(point).join(" ")}${shape}` });
  }

  head(point, isSure) {
    const [cx, cy] = this.at(point);
    return h(`circle.head${isSure ? "" : ".unsure"}`, { cx, cy, r: 5 });
  }

  /** Each label takes the first of its places that is free. A time of day that finds none is left out. */
  labels(lines, storms, steps, shownS, head) {
    const { left, right, top, bottom } = this.box;
    const taken = [head, ...steps.filter(({ rose }) => rose)].filter((step) => step?.point)
      .map(({ point }) => this.at(point)).map(([x, y]) => [x - 6, y - 6, x + 6, y + 6]);
    const place = (classes, text, spots, isNeeded) => {
      const width = [...text].reduce((sum, letter) => sum + (letter > "\u2400" ? 12 : 6.6), 0);
      const boxes = spots.flatMap(([x, y]) => [[4, -3], [-width - 4, -3], [4, LABEL_HEIGHT_PX + 2], [-width - 4, LABEL_HEIGHT_PX + 2]]
        .map(([dx, dy]) => [x + dx, y + dy - LABEL_HEIGHT_PX, x + dx + width, y + dy]))
        .filter(([x0, y0, x1, y1]) => x0 >= left && x1 <= right && y0 >= top - 4 && y1 <= bottom);
      const isFree = ([x0, y0, x1, y1]) => taken.every(([u0, v0, u1, v1]) => x1 <= u0 || x0 >= u1 || y1 <= v0 || y0 >= v1);
      const box = boxes.find(isFree) ?? (isNeeded && boxes[0]);
      if (box) taken.push(box);
      return box && h(`text.label.${classes}`, { x: box[0], y: box[3] - 2 }, text);
    };
    const hourly = steps.filter(({ point, seconds }) => point && seconds !== shownS && clock(seconds).endsWith(":00"));
    return [
      lines.map(({ level, severity, points_mm }) => {
        const [[, firstY], [lastX]] = [points_mm[0], points_mm.at(-1)];
        const ends = [[0, firstY], [lastX, 0.9 * this.most[1]], [lastX, 0], [0.25 * this.most[0], firstY], [lastX, 0.5 * this.most[1]]];
        const isOnLine = ([x, y]) => (y === firstY ? x <= points_mm[1][0] : y <= points_mm.at(-2)[1]);
        const spots = [...ends.filter(isOnLine), ...points_mm].filter((point) => this.faces(point) && Math.min(...point) >= 0);
        return place(`severity-${severity}`, levelName(level), spots.map((point) => this.at(point)), true);
      }),
      storms.map(({ points_mm }, n) => {
        const reach = (point) => Math.hypot(point[0] / this.most[0], point[1] / this.most[1]);
        const outermost = points_mm.filter(Boolean).sort((a, b) => reach(b) - reach(a));
        return place("storm", stormMark(n), outermost.slice(0, 3).map((point) => this.at(point)), true);
      }),
      [hourly.filter(({ seconds }) => seconds < shownS).reverse(), hourly.filter(({ seconds }) => seconds > shownS)].map((side) => {
        let lastPx = head && this.at(head.point);
        return side.map(({ point, seconds }) => {
          const [cx, cy] = this.at(point);
          if (lastPx && Math.hypot(cx - lastPx[0], cy - lastPx[1]) < 45) return null;
          const label = place("hour", clock(seconds), [[cx, cy]]);
          if (label) lastPx = [cx, cy];
          return label && [h("circle.hour", { cx, cy, r: 2 }), label];
        });
      }),
    ];
  }
}

/** Round values from zero, about `count` at most, and the end of their axis. */
function ticksTo(most, count) {
  const every = [5, 10, 20, 25, 50, 100, 200, 250, 500, 1000].find((mm) => most / mm <= count) ?? 10 ** Math.floor(Math.log10(most));
  return { most, values: Array.from({ length: Math.floor(most / every) + 1 }, (_, n) => n * every) };
}
