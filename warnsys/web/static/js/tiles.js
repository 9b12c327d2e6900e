// One canvas for each tile, on which the layers are laid. A tile changes only when its new parts
// have come, so nothing flickers; and one whose data is missing never looks like safe ground.

import { atTime, image, zonePath } from "./api.js";
import { basePicture, RETRY_MS } from "./base_map.js";
import { model } from "./model.js";

const SIZE = 256;
// In a storm these cover all the ground, which must still show through.
const OPACITY = { groundwater_ratio: 0.68, saturation: 0.68 };
const MISSING = "rgb(70 76 84 / 85%)";
const BASE_OPACITY = 0.85;
const LONGEST_RETRY_MS = 15 * RETRY_MS;

export function groundLayer(options, onTrouble, onBaseTrouble) {
  const tiles = new Set();
  let wanted = null;
  let busy = false;
  let withBase = false;

  function redraw(tile) {
    if (tile.laid) compose(tile.canvas.getContext("2d"), tile.laid, withBase && tile.base?.canvas);
  }

  /** Apart from the other parts, so that a base map which is slow or away holds none of them up. */
  async function addBase(tile, retryMs = RETRY_MS) {
    if (!withBase || !tiles.has(tile) || tile.base?.isWhole || tile.awaitsBase) return;
    tile.awaitsBase = true;
    clearTimeout(tile.retry);
    tile.base = (await basePicture(model.site, tile.coords)) ?? tile.base ?? null;
    tile.awaitsBase = false;
    redraw(tile);
    onBaseTrouble([...tiles].some(({ base }) => base === null));
    if (!tile.base?.isWhole) tile.retry = setTimeout(() => addBase(tile, Math.min(2 * retryMs, LONGEST_RETRY_MS)), retryMs);
  }

  async function paint(tile) {
    const want = wanted;
    const part = (name, path, key = path) => {
      if (tile.parts[name]?.key !== key) tile.parts[name] = { key, bitmap: image(path) };
      return tile.parts[name].bitmap.catch(() => void delete tile.parts[name]);
    };
    const dataPath = `tiles/${want.layer}/${tile.place}${atTime(want.time)}`;
    tile.turn += 1;
    const { turn } = tile;
    const parts = await Promise.all([
      part("shade", `tiles/hillshade/${tile.place}`),
      want.revision ? part("data", dataPath, dataPath + want.revision) : undefined,
      want.gullies && part("gullies", `tiles/gullies/${tile.place}`),
      Boolean(want.zone) && part("zone", `${zonePath(want.zone)}/tiles/${tile.place}`),
    ]);
    if (turn !== tile.turn) return;
    tile.key = parts.includes(undefined) ? null : JSON.stringify(want);
    tile.failed = !parts[1];
    tile.laid = { parts, opacity: OPACITY[want.layer] ?? 0.88 };
    redraw(tile);
    onTrouble([...tiles].some(({ failed }) => failed));
  }

  const layer = new L.GridLayer({ ...options, tileSize: SIZE, keepBuffer: 0, updateWhenZooming: false });
  layer.createTile = ({ z, x, y }, done) => {
    const canvas = Object.assign(document.createElement("canvas"), { width: SIZE, height: SIZE });
    const tile = { canvas, coords: { z, x, y }, place: `${z}/${x}/${y}.png`, parts: {}, turn: 0 };
    tiles.add(tile);
    paint(tile).then(() => done(null, canvas));
    addBase(tile);
    return canvas;
  };
  layer.on("tileunload", (event) => {
    for (const tile of tiles) if (tile.canvas === event.tile) tiles.delete(tile);
  });

  layer.showBase = (isShown) => {
    if (isShown === withBase) return;
    withBase = isShown;
    for (const tile of tiles) {
      redraw(tile);
      addBase(tile);
    }
  };

  /** While one change is on its way, only the latest of any others follows it. */
  layer.show = async (want) => {
    wanted = want;
    if (busy) return;
    busy = true;
    const key = JSON.stringify(want);
    await Promise.all([...tiles].filter((tile) => tile.key !== key).map(paint));
    busy = false;
    if (JSON.stringify(wanted) !== key) layer.show(wanted);
  };
  return layer;
}

function compose(context, { parts: [shade, data, gullies, zone], opacity }, base) {
  const lay = (bitmap, alpha, mode = "source-over") => {
    Object.assign(context, { globalAlpha: alpha, globalCompositeOperation: mode });
    if (bitmap) context.drawImage(bitmap, 0, 0);
  };
  context.clearRect(0, 0, SIZE, SIZE);
  lay(shade, 1);
  // Only on the DEM's ground: beyond it, a map without colours would look like safe slopes.
  lay(data && base, BASE_OPACITY, "source-atop");
  lay(data, opacity);
  lay(shade, 0.25, "multiply");
  lay(gullies, 0.75);
  lay(zone, 1);
  if (!data) {
    Object.assign(context, { fillStyle: MISSING, globalCompositeOperation: shade ? "source-atop" : "source-over" });
    context.fillRect(0, 0, SIZE, SIZE);
  }
}
