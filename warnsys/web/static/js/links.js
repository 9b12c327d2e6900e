// What a link may carry after "#", which is never sent anywhere: a token, or a zone.

import { hasToken, json, setToken } from "./api.js";
import { model, onUpdate, update } from "./model.js";
import { toast } from "./toast.js";
import { t } from "./words.js";

let linkedZone = null;
let soughtPage = null;

export const zoneLink = (zone) => `#zone=${encodeURIComponent(zone)}`;
export const seekWeakest = (zone) => update({ selected: { zone }, seeking: zone, tab: "detail" });

export function startLinks() {
  window.addEventListener("hashchange", readLink);
  onUpdate(followZoneLink);
  onUpdate(seekResidentsPage);
  readLink();
}

function readLink() {
  const token = linkValue("token");
  if (token) wipeLink();
  if (token && /^[!-~]+$/.test(token)) setToken(token);
  linkedZone = linkValue("zone");
  update({});
  if (!hasToken()) return;
  json("operator").then((operator) => update({ operator }), (error) => error.status === 401 && toast(t("badToken")));
}

/** The zone waits until the site is known, which may be after a sign-in. */
function followZoneLink() {
  if (!model.state) return;
  const zone = linkedZone;
  linkedZone = null;
  if (zone && model.site.zones.some((one) => one.zone === zone)) {
    update({ pinned: model.link === "up" ? null : model.pinned });
    seekWeakest(zone);
    requestAnimationFrame(showChosenRow);
  } else if (zone) toast(t("noSuchZone", { zone }));
}

/** Only the list moves, and no further than it must, as worse zones lie above. */
function showChosenRow() {
  const row = document.querySelector(".zone.chosen");
  if (!row) return;
  const [own, list] = [row, row.parentNode].map((one) => one.getBoundingClientRect());
  row.parentNode.scrollTop += Math.min(own.top - list.top, Math.max(own.bottom - list.bottom, 0));
}

/** A resident who follows an alert's link has no token. Only asking shows whether their page is served. */
function seekResidentsPage() {
  const path = linkedZone ? `public/${model.language}-zone-${encodeURIComponent(linkedZone)}.html` : "public";
  if (model.link !== "locked" || path === soughtPage) return;
  soughtPage = path;
  fetch(path, { headers: { "X-Requested-With": "fetch" } }).then(
    ({ ok }) => path === soughtPage && update({ residentsPage: ok ? path : null }),
    () => (soughtPage = null));
}

function linkValue(name) {
  if (!location.hash.startsWith(`#${name}=`)) return null;
  const text = location.hash.slice(name.length + 2);
  try {
    return decodeURIComponent(text);
  } catch {
    return text; // a "%" that stands for itself
  }
}

const wipeLink = () => history.replaceState(null, "", location.pathname + location.search);
