// The base map's Web Mercator tiles, turned and scaled onto the page's own, which are in the grid's coordinates.

const SIZE = 256;
const DEEPEST_ZOOM = 18;
// An address does not say how deep its tiles go, so where there are none, coarser ones are tried.
const COARSER_ZOOMS = 3;
const PATIENCE_MS = 20_000;
const MOST_KEPT = 200;
export const RETRY_MS = 60_000;

const kept = new Map();

/**
 * The picture for one of the page's tiles, or null if it cannot be had. It is grey, so that no road or
 * roof can be read as a class, and keeps within the hillshade's greys, so that none looks uncomputed.
 */
export async function basePicture({ base_map: { url, mesh }, bounds, tiles }, { z, x, y }) {
  const [west, south, east, north] = bounds;
  const pixelM = tiles.pixel_m / 2 ** z;
  const [gridWidth, gridHeight] = [(east - west) / pixelM, (north - south) / pixelM];
  // Only as much as holds ground, so that no tile is asked for in vain.
  const [width, height] = [Math.min(SIZE, gridWidth - x * SIZE), Math.min(SIZE, gridHeight - y * SIZE)];
  const at = (across, down) => between(mesh, (x * SIZE + across * width) / gridWidth, (y * SIZE + down * height) / gridHeight);
  const slope = (from, to, pixels) => from.map((value, axis) => (to[axis] - value) / pixels);
  // Within one tile a projection is as good as linear.
  const toWorld = new DOMMatrix([...slope(at(0, 0.5), at(1, 0.5), width), ...slope(at(0.5, 0), at(0.5, 1), height), ...at(0.5, 0.5)])
    .translate(-width / 2, -height / 2);
  const corners = [at(0, 0), at(1, 0), at(0, 1), at(1, 1)];
  // Rather too coarse than too fine, as shrunken lettering cannot be read.
  const fitting = Math.min(Math.floor(0.3 - Math.log2(SIZE * Math.hypot(toWorld.a, toWorld.b))), DEEPEST_ZOOM);
  for (let zoom = fitting; zoom >= Math.max(fitting - COARSER_ZOOMS, 0); zoom -= 1) {
    const sheet = await joined(url, zoom, corners);
    if (sheet) return { canvas: greyed(sheet.canvas, toWorld.inverse().multiply(sheet.toWorld)), isWhole: sheet.isWhole };
  }
  return null;
}

/** A point of the mesh, by its shares of the way east and south. */
function between(mesh, across, down) {
  const last = mesh.length - 1;
  const [[column, u], [row, v]] = [across, down].map((share) => {
    const before = Math.min(Math.floor(share * last), last - 1);
    return [before, share * last - before];
  });
  const mix = (a, b, share) => a.map((value, axis) => value + share * (b[axis] - value));
  const along = (points) => mix(points[column], points[column + 1], u);
  return mix(along(mesh[row]), along(mesh[row + 1]), v);
}

/** The provider's tiles round some points, on one canvas so that turning them leaves no seams. */
async function joined(url, zoom, points) {
  const count = 2 ** zoom;
  const [xs, ys] = [0, 1].map((axis) => {
    const numbers = points.map((point) => Math.floor(point[axis] * count));
    return Array.from({ length: Math.max(...numbers) - Math.min(...numbers) + 1 }, (_, n) => Math.min(...numbers) + n);
  });
  const address = (x, y) => url.replace(/\{([xyz])\}/g, (_, name) => ({ x: (x + count) % count, y, z: zoom })[name]);
  const parts = await Promise.all(xs.flatMap((x) => ys.map(async (y) => ({ x, y, picture: await fetched(address(x, y)) }))));
  if (!parts.some(({ picture }) => picture)) return null;
  const canvas = blank(xs.length * SIZE, ys.length * SIZE);
  for (const { x, y, picture } of parts) {
    if (picture) canvas.getContext("2d").drawImage(picture, (x - xs[0]) * SIZE, (y - ys[0]) * SIZE, SIZE, SIZE);
  }
  const toWorld = new DOMMatrix().scale(1 / count).translate(xs[0], ys[0]).scale(1 / SIZE);
  return { canvas, toWorld, isWhole: parts.every(({ picture }) => picture) };
}

/** As a plain image, which needs no CORS, carries no token, and is cached as its provider asks. */
function fetched(address) {
  if (kept.has(address)) return kept.get(address);
  const picture = new Image();
  // OpenStreetMap, and keys that are tied to a site, need a Referer. This one names no more than the host.
  picture.referrerPolicy = "origin";
  const coming = new Promise((resolve) => {
    const timer = setTimeout(fail, PATIENCE_MS);
    function fail() {
      clearTimeout(timer);
      picture.removeAttribute("src");
      setTimeout(() => kept.delete(address), RETRY_MS / 2);
      resolve(null);
    }
    picture.onerror = fail;
    picture.onload = () => {
      clearTimeout(timer);
      resolve(picture);
    };
  });
  picture.src = address;
  kept.set(address, coming);
  if (kept.size > MOST_KEPT) kept.delete(kept.keys().next().value);
  return coming;
}

function greyed(sheet, transform) {
  const canvas = blank(SIZE, SIZE);
  const context = canvas.getContext("2d");
  const wash = (colour, mode) => {
    Object.assign(context, { fillStyle: colour, globalCompositeOperation: mode });
    context.fillRect(0, 0, SIZE, SIZE);
  };
  wash("#fff", "source-over");
  context.setTransform(transform);
  context.imageSmoothingQuality = "high";
  context.drawImage(sheet, 0, 0);
  context.resetTransform();
  wash("#000", "saturation");
  // Squared, as pale maps have little contrast once their colour has gone.
  context.globalCompositeOperation = "multiply";
  context.drawImage(canvas, 0, 0);
  // Black becomes 105 and white 225.
  wash("rgb(204 204 204)", "multiply");
  wash("rgb(105 105 105)", "screen");
  return canvas;
}

const blank = (width, height) => Object.assign(document.createElement("canvas"), { width, height });
