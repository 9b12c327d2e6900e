// The residents' page is whole without this. It adds renewal, a clock that goes on while the phone
// sleeps, and finding the district.

const RENEW_MS = 60_000;
const RETRY_MS = 10_000;
// So far outside every district, a position still finds the nearest.
const NEAR_M = 200;
const M_PER_DEGREE = 111_200;
const UNITS_PER_DEGREE = 10_000; // as in places.py

const state = document.getElementById("state");
let expired = state.querySelector(".expired");
// Until the server has told the time, the phone's own clock has to do.
let expiresMs = 1000 * state.dataset.expires;
// A second clock, for a phone whose own is set back meanwhile.
let expiresSteadyMs = Infinity;
let askedMs = -Infinity;
let answeredSteadyMs = -Infinity;
let shownHtml;

function show(view) {
  view.classList.remove("timed");
  view.hidden = false;
  // Left alone if it is the same, so that the focus and a screen reader keep their place.
  if (view.outerHTML === shownHtml) return;
  shownHtml = view.outerHTML;
  state.replaceChildren(view);
}

const isOver = () => Date.now() >= expiresMs || performance.now() >= expiresSteadyMs;

async function renew() {
  askedMs = Date.now();
  const [sentMs, sentSteadyMs] = [askedMs, performance.now()];
  const answer = await fetch(location.pathname, { cache: "no-store" });
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  const next = page.getElementById("state");
  if (!answer.ok || !next || sentSteadyMs < answeredSteadyMs) return;
  answeredSteadyMs = sentSteadyMs;
  // A cache on the way keeps the first answer's date, and says how long it has held it.
  const serverMs = Date.parse(answer.headers.get("Date")) + 1000 * answer.headers.get("Age");
  const leftMs = 1000 * next.dataset.expires - (serverMs || sentMs);
  [expiresMs, expiresSteadyMs] = [sentMs + leftMs, sentSteadyMs + leftMs];
  expired = next.querySelector(".expired");
  const fresh = (next.querySelector("template")?.content ?? next).querySelector(".fresh");
  show(fresh && !isOver() ? fresh : expired);
}

function watch() {
  if (isOver()) show(expired);
  const isDue = Math.abs(Date.now() - askedMs) >= (isOver() ? RETRY_MS : RENEW_MS);
  // Without an answer the page goes on to expire.
  if (isDue && !document.hidden) renew().catch(() => {});
}

/** Turns the steps from corner to corner into closed rings of longitude and latitude. */
function decode(places) {
  let [x, y] = [0, 0];
  const ring = (steps) => {
    const corners = [];
    for (let i = 0; i < steps.length; i += 2) {
      [x, y] = [x + steps[i], y + steps[i + 1]];
      corners.push([x / UNITS_PER_DEGREE, y / UNITS_PER_DEGREE]);
    }
    return [...corners, corners[0]];
  };
  return places.map(([id, rings]) => [id, rings.map(ring)]);
}

/** How far a position is from a district's rings, and the district's area, both in metres. */
function measure(rings, { longitude, latitude }) {
  const eastM = M_PER_DEGREE * Math.cos((latitude * Math.PI) / 180);
  let [inside, awayM, areaM2] = [false, Infinity, 0];
  for (const ring of rings) {
    const xy = ring.map(([lon, lat]) => [(lon - longitude) * eastM, (lat - latitude) * M_PER_DEGREE]);
    for (let i = 1; i < xy.length; i++) {
      const [x, y] = xy[i - 1];
      const [dx, dy] = [xy[i][0] - x, xy[i][1] - y];
      if (y > 0 !== xy[i][1] > 0 && x - (y * dx) / dy > 0) inside = !inside;
      const along = Math.min(Math.max(-(x * dx + y * dy) / (dx * dx + dy * dy) || 0, 0), 1);
      awayM = Math.min(awayM, Math.hypot(x + along * dx, y + along * dy));
      areaM2 += (x * dy - y * dx) / 2;
    }
  }
  return { awayM: inside ? 0 : awayM, areaM2: Math.abs(areaM2) };
}

/** Every district's outline comes to the phone, so that its position goes nowhere. */
async function locate({ folder, outside }) {
  const { coords } = await new Promise((found, failed) =>
    navigator.geolocation.getCurrentPosition(found, failed, {
      enableHighAccuracy: true,
      timeout: 20_000,
    }),
  );
  if (coords.accuracy > NEAR_M) throw new Error("the position is too rough to choose by");
  const places = await (await fetch(`${folder}places.json`)).json();
  const [best] = decode(places)
    .map(([id, rings]) => ({ id, ...measure(rings, coords) }))
    .sort((a, b) => a.awayM - b.awayM || a.areaM2 - b.areaM2);
  if (!(best?.awayM <= NEAR_M)) return outside;
  location.assign(`${folder}${document.documentElement.lang}-zone-${best.id}.html`);
  return "";
}

const button = document.getElementById("locate");
if (button && navigator.geolocation && isSecureContext) {
  button.hidden = false;
  button.addEventListener("click", async () => {
    const said = await locate(button.dataset).catch(() => button.dataset.failed);
    document.getElementById("located").textContent = said;
  });
}

watch();
setInterval(watch, 1000);
document.addEventListener("visibilitychange", watch);
