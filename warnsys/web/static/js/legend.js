// What the map's colours mean.

import { byId, fill, h } from "./dom.js";
import { number, quantity } from "./format.js";
import { model } from "./model.js";
import { t } from "./words.js";

export function drawLegend() {
  const { layer, site, gullies } = model;
  const { bounds, colours } = site.layers[layer];
  const label = (bound) => (layer === "fs" ? number(bound, 2) : quantity(layer, bound));
  const classes = colours.map((colour, index) =>
    h("span.class", { style: colour && `background: ${colour}` },
      index < bounds.length && h("span.bound", {}, label(bounds[index]))));
  const key = (shape, colour, word) =>
    h("span.key", {}, h(`i.${shape}`, { style: colour && `background: ${colour}` }), t(word));
  fill(
    byId("legend"),
    h("div.ramp-box", {}, h("span", {}, t(`${layer}Legend`)), h("div.ramp", {}, classes)),
    h("div.keys", {},
      key("patch", site.colours.no_result, "noResult"),
      model.selected?.zone && key("patch.ring", null, "catchment"),
      gullies && [key("line", site.colours.gully, "gully"), key("line", site.colours.stream, "stream")],
      site.gauges.length > 0 && key("drop.ok", null, "gauge")),
  );
}
