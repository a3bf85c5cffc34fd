// The operator's commands.

import { post, Refusal } from "./api.js";
import { $, field } from "./dom.js";

const CONFIRM_MS = 4000;

export class Controls {
  constructor() {
    $("mute").onclick = () => this.#send({ kind: "mute" }, "Mute");
    $("unmute").onclick = () => this.#send({ kind: "unmute" }, "Unmute");
    $("end-line").onclick = () => this.#send({ kind: "end_line" }, "End line");
    $("stop").onclick = () => this.#stop();
    this.#onSubmit("mark-form", "Mark", () => ({ kind: "mark", text: field("mark").value || "Mark" }));
    this.#onSubmit("line-form", "Start line", () => ({
      kind: "start_line",
      line: field("line").value ? +field("line").value : null,
    }));
    this.#onSubmit("set-form", "Set", () => ({
      kind: "set",
      key: field("key").value.trim(),
      value: parsed(field("value").value),
    }));
  }

  /** @param {State} state */
  show(state) {
    this.token = state.token;
    $("controls").hidden = !(state.controls && state.status === "running");
    for (const id of ["mute", "unmute", "mark-form", "line-form", "set-form"]) $(id).hidden = state.replay;
    field("unmute").disabled = !state.muted;
  }

  #onSubmit(id, name, request) {
    $(id).onsubmit = async (event) => {
      event.preventDefault();
      if (await this.#send(request(), name)) /** @type {HTMLFormElement} */ ($(id)).reset();
    };
  }

  /** By a second click: a dialogue box would stop the screen, alarms and all, for as long as it was open. */
  #stop() {
    const button = $("stop"),
      confirmed = button.ariaPressed === "true";
    const arm = (on) => Object.assign(button, { ariaPressed: on, textContent: on ? "Really stop?" : "Stop run" });
    clearTimeout(this.disarming);
    arm(!confirmed);
    if (confirmed) this.#send({ kind: "stop" }, "Stop");
    else this.disarming = setTimeout(() => arm(false), CONFIRM_MS);
  }

  async #send(request, name) {
    const say = (value, className) => Object.assign($("answer"), { value, className });
    say(`${name}…`, "");
    try {
      return Boolean(say(`${name}: ${await post("command", this.token, request)}`, "good"));
    } catch (error) {
      say(
        `${name}: ${error instanceof Refusal ? error.message : "no answer. It may NOT have been carried out."}`,
        "bad",
      );
      return false;
    }
  }
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text; // the run says what is wrong with it
  }
}
