// Starts the page.

import { drawBoard } from "./board.js";
import { startCommands } from "./commands.js";
import { drawDetail, startDetail } from "./detail.js";
import { button, byId, fill, listenForActions, onAction } from "./dom.js";
import { drawGauges } from "./gauges.js";
import { drawHeader } from "./header.js";
import { drawHistory } from "./history.js";
import { drawLine } from "./line.js";
import { startLinks } from "./links.js";
import { drawMap } from "./map.js";
import { model, onUpdate, remembered, update } from "./model.js";
import { startSound } from "./sound.js";
import { startSync } from "./sync.js";
import { drawTimeline, startTimeline } from "./timeline.js";
import { LANGUAGES, nextLanguage, t } from "./words.js";

const TABS = ["detail", "history", "gauges"];
const main = document.querySelector("main");

function chooseLanguage() {
  const asked = new URLSearchParams(location.search).get("lang");
  const browsers = navigator.languages.map((tag) => tag.split("-")[0]);
  const wishes = [remembered("localStorage", "language"), asked, ...browsers, model.site?.language];
  model.language = wishes.find((one) => LANGUAGES.includes(one)) ?? "en";
}

function openSite() {
  if (!model.site || !main.hidden) return;
  const { colours } = model.site;
  const set = (name, colour) => document.documentElement.style.setProperty(`--${name}`, colour);
  for (const [severity, colour] of colours.severity.entries()) set(`severity-${severity}`, colour);
  for (const [severity, colour] of colours.severity_ink.entries()) set(`ink-${severity}`, colour);
  set("unknown", colours.unknown);
  set("ink-unknown", colours.unknown_ink);
  chooseLanguage();
  main.hidden = false;
}

function drawTabs() {
  fill(byId("tabs"), TABS.map((tab) => button("", "tab", { tab, "aria-pressed": tab === model.tab }, t(tab))));
  for (const tab of TABS) byId(tab).hidden = tab !== model.tab;
}

onUpdate(openSite);
onUpdate(drawHeader);
for (const draw of [drawBoard, drawTabs, drawTimeline, drawMap, drawLine, drawDetail, drawHistory, drawGauges]) {
  onUpdate(() => model.state && draw());
}
onAction({
  language: () => update({ language: remembered("localStorage", "language", nextLanguage()) }),
  older: ({ length }) => update({ historyLength: Number(length) }),
  tab: ({ tab }) => {
    update({ tab });
    byId("tabs").scrollIntoView({ block: "nearest" });
  },
});
chooseLanguage();
listenForActions();
startCommands();
startLinks();
startSound();
startTimeline();
startDetail();
startSync();
update({});
