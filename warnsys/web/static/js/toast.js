// A short message that goes by itself.

import { byId } from "./dom.js";

const SHOWN_MS = 6000;
let timer;

export function toast(text) {
  byId("toast").textContent = text;
  clearTimeout(timer);
  timer = setTimeout(() => (byId("toast").textContent = ""), SHOWN_MS);
}
