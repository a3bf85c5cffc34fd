// The alarm banner, its sound, and the tab's title. None waits for a frame, since a hidden tab gets none.

import { post } from "./api.js";
import { $, field, fill, make, remember, remembered } from "./dom.js";

const BEEP_EVERY_MS = 2500;

export class Alarms {
  #seen = new Set(); // acknowledged on this page alone: another computer's viewer cannot do it for the operator
  #up = [];
  #beepedMs = 0;
  #losses = 0;
  connected = false;
  /** @type {State} */
  state;
  /** @type {AudioContext} */
  audio;

  constructor() {
    field("sound").checked = remembered("sound", true);
    $("sound").onchange = () => remember("sound", field("sound").checked);
    // A browser lets a page make sound only once it has been touched.
    for (const type of ["pointerdown", "keydown"]) addEventListener(type, () => (this.audio ??= new AudioContext()));
    $("acknowledge").onclick = () => {
      for (const { code, episode } of this.#up) this.#seen.add(`${code} ${episode}`);
      const episodes = Object.fromEntries(this.#up.map(({ code, episode }) => [code, episode]));
      if (this.state.token) post("acknowledge", this.state.token, episodes).catch(() => {});
      this.show(this.state, this.connected);
    };
  }

  /** @param {State} state */
  show(state, connected) {
    const alarms = [...state.alarms];
    this.#losses += Number(this.connected && !connected);
    if (!connected && state.status === "running") {
      const text = "The monitor does not answer, so this screen is out of date. It will catch up by itself.";
      alarms.unshift({ code: "connection", episode: this.#losses, title: "No connection", text, active: true });
    }
    Object.assign(this, { state, connected });
    const fresh = (alarm) => !alarm.acknowledged && !this.#seen.has(`${alarm.code} ${alarm.episode}`);
    this.#up = alarms.filter((alarm) => alarm.active || fresh(alarm));
    const first = this.#up.find(fresh);
    $("alarms").hidden = !this.#up.length;
    $("alarms").classList.toggle("unacknowledged", Boolean(first));
    $("acknowledge").hidden = !first;
    fill(
      $("alarm-list"),
      this.#up.map(({ title, text }) => [title, text]),
      (lines) => lines.map(([title, text]) => make("li", "", make("b", "", title), " ", text)),
    );
    document.title = `${first ? `ALARM: ${first.title} – ` : ""}${state.title} – towline`;
    if (first) this.#beep();
  }

  #beep() {
    if (!this.audio || !field("sound").checked || performance.now() - this.#beepedMs < BEEP_EVERY_MS) return;
    this.#beepedMs = performance.now();
    const tone = new OscillatorNode(this.audio, { frequency: 880 });
    tone.connect(new GainNode(this.audio, { gain: 0.25 })).connect(this.audio.destination);
    tone.start();
    tone.stop(this.audio.currentTime + 0.35);
  }
}
