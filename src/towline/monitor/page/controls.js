// The operator's commands.

import { post, Refusal } from "./api.js";
import { $, field } from "./dom.js";

const CONFIRM_MS = 4000,
  DOUBLE_CLICK_MS = 600;

export class Controls {
  #pending = new Set(); // each command waits only for itself, so that nothing ever holds up Mute

  constructor() {
    $("mute").onclick = () => this.#send({ kind: "mute" }, "Mute", $("mute"));
    $("unmute").onclick = () => this.#send({ kind: "unmute" }, "Unmute", $("unmute"));
    $("end-line").onclick = () => this.#send({ kind: "end_line" }, "End line", $("end-line"));
    $("stop").onclick = () => this.#stop();
    this.#onSubmit("mark-form", "Mark", () => ({ kind: "mark", text: field("mark").value || "Mark" }));
    this.#onSubmit("line-form", "Start line", () => ({
      kind: "start_line",
      line: field("line").value ? +field("line").value : null,
      name: field("line-name").value.trim(),
    }));
    this.#onSubmit("set-form", "Set", () => ({
      kind: "set",
      key: field("key").value.trim(),
      text: field("value").value,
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
      if (await this.#send(request(), name, $(id).querySelector("button")))
        /** @type {HTMLFormElement} */ ($(id)).reset();
    };
  }

  /** By a second click: a dialogue box would stop the screen, alarms and all, for as long as it was open. */
  #stop() {
    const button = $("stop"),
      confirmed = button.ariaPressed === "true";
    const arm = (on) => Object.assign(button, { ariaPressed: on, textContent: on ? "Really stop?" : "Stop run" });
    clearTimeout(this.disarming);
    arm(!confirmed);
    if (confirmed) this.#send({ kind: "stop" }, "Stop", button);
    else this.disarming = setTimeout(() => arm(false), CONFIRM_MS);
  }

  async #send(request, name, button) {
    if (this.#pending.has(button)) return false;
    const say = (value, className) => Object.assign($("answer"), { value, className });
    const rested = new Promise((resume) => setTimeout(resume, DOUBLE_CLICK_MS));
    this.#pending.add(button);
    button.ariaDisabled = "true";
    say(`${name}: pending…`, "");
    try {
      const answer = await post("command", this.token, request);
      return Boolean(say(`${name}: ${answer}`, answer.includes("WARNING") ? "warn" : "good"));
    } catch (error) {
      say(
        `${name}: ${error instanceof Refusal ? error.message : "no answer. It may NOT have been carried out."}`,
        "bad",
      );
      return false;
    } finally {
      rested.then(() => {
        this.#pending.delete(button);
        button.ariaDisabled = null;
      });
    }
  }
}
