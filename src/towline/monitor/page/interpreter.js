// Picking horizons by hand, and the tools of a section in time.

import { post } from "./api.js";
import { theme } from "./colours.js";
import { $, field, fill } from "./dom.js";

const TOOLS = ["swell_pings", "flatten", "tvg_db_per_ms", "agc_ms", "low_hz", "high_hz"];
const REACH_PIXELS = 6;
const HINTS = {
  track: "Click an echo: it is followed both ways, as far as the view reaches.",
  snap: "Click along the echo, from point to point. Esc ends the stretch.",
  draw: "Click along the horizon, from point to point. Esc ends the stretch.",
  erase: "Click both ends of the stretch.",
  name: "Click an automatic pick, to give its whole reflector the name.",
};

/** The tools as a query, with those left out that are off. */
export function chosenTools() {
  const values = TOOLS.map((id) => [id, id === "flatten" ? field(id).value : +field(id).value]);
  return Object.fromEntries(values.filter(([, value]) => value));
}

export class Interpreter {
  /** The last click of a stretch: {ping, timeS, index, y}. */
  anchor = null;
  /** @type {State} */
  state = null;

  constructor(changed) {
    this.changed = changed;
    for (const [button, bar] of [
      ["show-tools", "tools"],
      ["show-picking", "picking"],
    ]) {
      $(button).onclick = () => {
        $(bar).hidden = !$(bar).hidden;
        $(button).ariaPressed = String(!$(bar).hidden);
        this.#restart();
      };
    }
    for (const id of TOOLS) $(id).onchange = changed;
    $("mode").onchange = $("horizon").oninput = () => this.#restart();
    $("undo").onclick = () => this.#send({ action: "undo" }, true);
    $("remove").onclick = () => this.#send({ action: "remove", horizon: field("horizon").value }, true);
    $("rename").onclick = () => {
      const to = prompt(`A new name for ${field("horizon").value}`);
      if (to) this.#send({ action: "rename", horizon: field("horizon").value, to }, true);
    };
    $("keep").onclick = () => this.#send({ action: "display", tools: chosenTools() });
    addEventListener("keydown", ({ key }) => key === "Escape" && this.#restart());
  }

  get active() {
    return !$("picking").hidden;
  }

  /** @param {State} state */
  show(state) {
    const flattened = this.state ? field("flatten").value : state.tools.flatten;
    if (!this.state) for (const id of TOOLS) field(id).value = state.tools[id] || "";
    if (!this.state && Object.values(state.tools).some(Boolean)) $("show-tools").click();
    this.state = state;
    $("show-picking").hidden = $("keep").hidden = !state.token;
    field("low_hz").disabled = field("high_hz").disabled = Boolean(state.envelope);
    fill($("horizon-names"), state.horizons, (names) => names.map((name) => new Option(name)));
    fill($("flatten"), state.horizons, (names) => [
      new Option("nothing", ""),
      ...names.map((name) => new Option(name, name, false, name === flattened)),
    ]);
  }

  /** A click on a section in time. `pixelS` is the time that a pixel spans. */
  clicked(section, point, pixelS, shown) {
    const action = field("mode").value,
      horizon = field("horizon").value,
      from = this.anchor;
    const points = [from, point].filter((each) => each && (each === point || each.ping !== point.ping));
    const click = { action, horizon, section, reach_s: REACH_PIXELS * pixelS, shown };
    points.sort((a, b) => a.ping - b.ping);
    this.anchor = ["track", "name"].includes(action) || (action === "erase" && from) ? null : point;
    if (action === "erase") {
      if (from) this.#send({ action, horizon, first_ping: points[0].ping, last_ping: points.at(-1).ping });
    } else if (action === "draw") {
      this.#send({ action, horizon, pings: points.map(({ ping }) => ping), times_s: points.map(({ timeS }) => timeS) });
    } else {
      this.#send({ ...click, points: points.map(({ ping, timeS }) => [ping, timeS]) });
    }
  }

  /** The line from the last click to the pointer. @param {import("./plot.js").Plot} plot */
  drawPending(plot, pointer) {
    if (!this.anchor || pointer?.plot !== plot) return;
    const ends = [this.anchor, pointer].map(({ index, y }) => [plot.x(index), plot.y(y)]);
    plot.line(ends, theme.mark, 1.5, [4, 3]);
  }

  say(text) {
    field("edited").value = text;
  }

  #restart() {
    this.anchor = null;
    this.say(this.active ? HINTS[field("mode").value] : "");
    this.changed();
  }

  async #send(edit, endsStretch = false) {
    if (endsStretch) this.anchor = null;
    try {
      this.say(await post("edit", this.state.token, edit));
    } catch (error) {
      this.say(`Not done: ${/** @type {Error} */ (error).message}`);
    }
  }
}
