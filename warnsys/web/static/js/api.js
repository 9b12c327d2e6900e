// Requests. The token travels only in a header, so no other site can make use of it.

import { remembered, update } from "./model.js";

// A browser opens six connections to a host, and tiles must leave some for the state.
const MOST_TILE_REQUESTS = 3;
const PATIENCE_MS = 60_000;

let token = remembered("sessionStorage", "token");
let tileRequests = 0;
const waitingTiles = [];

export class Refused extends Error {
  constructor(status) {
    super(`HTTP ${status}`);
    this.status = status;
  }
}

export const hasToken = () => Boolean(token);

export function setToken(value) {
  token = remembered("sessionStorage", "token", value);
}

export async function request(path, { body, patienceMs = PATIENCE_MS, as = token } = {}) {
  const headers = { "X-Requested-With": "fetch" };
  if (as) headers.Authorization = `Bearer ${as}`;
  if (body) headers["Content-Type"] = "application/json";
  const response = await fetch(`api/v1/${path}`, {
    method: body ? "POST" : "GET",
    headers,
    body: body && JSON.stringify(body),
    cache: "no-store",
    signal: AbortSignal.timeout(patienceMs),
  });
  if (response.status === 401 && token && as === token) {
    setToken(null); // it has been withdrawn
    update({ operator: null });
  }
  if (!response.ok) throw new Refused(response.status);
  return response;
}

export async function json(path, options) {
  return (await request(path, options)).json();
}

export async function image(path) {
  if (tileRequests < MOST_TILE_REQUESTS) tileRequests += 1;
  else await new Promise((resolve) => waitingTiles.push(resolve));
  try {
    return await createImageBitmap(await (await request(path)).blob());
  } finally {
    if (waitingTiles.length) waitingTiles.shift()();
    else tileRequests -= 1;
  }
}

export const atTime = (time) => (time ? `?time=${encodeURIComponent(time)}` : "");
export const zonePath = (zone) => `zones/${encodeURIComponent(zone)}`;
