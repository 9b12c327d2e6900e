// The sound for a rise that nobody has acknowledged, and another for a lost connection or a stopped model.

import { onAction } from "./dom.js";
import { model, onUpdate, remembered, unansweredZones, update } from "./model.js";

const REPEAT_MS = 10_000;
const NOTE_S = 0.22;
const NOTES_HZ = { rise: [660, 880, 1100], lost: [440, 294], trial: [660] };

let audio, timer;
let sounding = "";

/** A browser plays nothing until someone has touched the page, and the header must say so. */
export function soundState() {
  if (!model.sound) return "soundOff";
  return audio?.state === "running" ? "soundOn" : "soundBlocked";
}

export function startSound() {
  model.sound = remembered("localStorage", "sound") === "on";
  onAction({
    soundOff: () => setSound(true),
    soundBlocked: () => setSound(true),
    soundOn: () => setSound(false),
  });
  for (const name of ["click", "keyup"]) document.addEventListener(name, wake);
  onUpdate(keepSounding);
  wake();
}

function setSound(sound) {
  remembered("localStorage", "sound", sound ? "on" : null);
  update({ sound });
  wake();
  if (sound) play("trial");
}

function wake() {
  if (!model.sound) return;
  audio ??= Object.assign(new AudioContext(), { onstatechange: () => update({}) });
  audio.resume();
}

function cause() {
  if (soundState() !== "soundOn" || !model.state) return "";
  if (model.link !== "up") return "lost";
  if (unansweredZones().some((zone) => !zone.muted_until)) return "rise";
  // A model that has stopped can raise nothing, so its silence must not pass for calm.
  return model.state.stale ? "lost" : "";
}

function keepSounding() {
  const kind = cause();
  if (kind === sounding) return;
  sounding = kind;
  clearInterval(timer);
  if (!kind) return;
  play(kind);
  timer = setInterval(() => play(kind), REPEAT_MS);
}

function play(kind) {
  for (const [place, frequency] of NOTES_HZ[kind].entries()) {
    const note = new OscillatorNode(audio, { frequency, type: "triangle" });
    note.connect(new GainNode(audio, { gain: 0.4 })).connect(audio.destination);
    note.start(audio.currentTime + place * NOTE_S);
    note.stop(audio.currentTime + (place + 0.9) * NOTE_S);
  }
}
