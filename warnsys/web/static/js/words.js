// The page's words, from the service's catalogues, which are the files in warnsys/messages/.

// biome-ignore lint/correctness/noUnresolvedImports: the server makes this module from the catalogues
import CATALOGUES from "./catalogues.js";
import { model } from "./model.js";

export const LANGUAGES = Object.keys(CATALOGUES);

/** The language that the header's button changes to. */
export const nextLanguage = () => LANGUAGES[(LANGUAGES.indexOf(model.language) + 1) % LANGUAGES.length];

/** A catalogue's text, by its dotted key. */
export const message = (key, language = model.language) => CATALOGUES[language][key];

/** One of the page's own texts, with its placeholders filled. */
export const t = (key, values = {}) => message(`page.${key}`).replace(/\{(\w+)\}/g, (_, name) => values[name]);

/** One of the service's texts, which come in every language. */
export const own = (texts) => texts?.[model.language];
export const levelName = (level) => own(model.site.levels[level]) ?? level;

export const isSensor = (id) => model.state.sensors.some(({ sensor }) => sensor === id);
export const deviceName = (id) => (isSensor(id) ? t("sensorNamed", { sensor: id }) : t("gaugeNamed", { gauge: id }));

/** A zone that the site no longer has is called what its alerts called it. */
export function zoneName(id) {
  const find = (list) => list?.find(({ zone }) => zone === id);
  return own(find(model.site.zones)?.name) ?? (find(model.state.zones) ?? find(model.history?.alerts))?.zone_name ?? id;
}

/** Why a request failed, in the page's words. The service's own are English, and name ids. */
export function refusal({ status }, command) {
  if (!status) return t(command ? "unsure" : "lost");
  const unfit = !model.state?.stale && message(`page.${command}Refused`) ? `${command}Refused` : "refusedBusy";
  const why = { 401: "badToken", 403: "refusedReader", 404: "refusedGone", 409: unfit, 503: "refusedBusy" }[status];
  return `${t("refused")} ${t(why ?? "refusedOther", { status })}`;
}
