// The viewer's own choices. They change nothing in the run, or on anyone else's screen.

import { MAPS, setTheme } from "./colours.js";
import { $, field, fill, make, remember, remembered } from "./dom.js";
import { CAPTIONS, IN_DEPTH } from "./sections.js";

const PREFERRED = ["thickness_m", "vp_m_s", "density_kg_m3", "impedance_kg_m2_s", "two_way_time_s"];

export class Options {
  #sections = null; // null until the viewer has chosen
  #quantities = null;
  sections = [];
  quantities = [];
  inDepth = false;
  byDistance = false;
  horizons = true;
  halfspace = false;
  smoothed = false;
  colours = "Grey";
  gainDb = 0;
  rampDb = 0;

  constructor(view, changed) {
    this.changed = changed;
    this.view = view;
    $("colours").append(...Object.keys(MAPS).map((name) => new Option(name)));
    field("colours").value = remembered("colours", "Grey") in MAPS ? remembered("colours", "Grey") : "Grey";
    field("night").checked = remembered("night", matchMedia("(prefers-color-scheme: dark)").matches);
    setTheme(field("night").checked);
    const after = {
      colours: () => remember("colours", field("colours").value),
      beside: () => (this.#sections = field("beside").checked ? Object.keys(CAPTIONS) : this.sections.slice(-1)),
      night: () => {
        remember("night", field("night").checked);
        setTheme(field("night").checked);
      },
    };
    for (const id of [
      "axis",
      "across",
      "colours",
      "beside",
      "night",
      "horizons",
      "gain",
      "ramp",
      "halfspace",
      "smoothed",
    ]) {
      $(id).oninput = () => {
        after[id]?.();
        changed();
      };
    }
  }

  /** @param {State} state */
  read(state) {
    this.colours = field("colours").value;
    this.byDistance = field("across").value === "distance";
    Object.assign(this, { gainDb: +field("gain").value, rampDb: +field("ramp").value });
    for (const id of ["horizons", "halfspace", "smoothed"]) this[id] = field(id).checked;
    field("gain-db").value = `${this.gainDb} dB`;
    field("ramp-db").value = `${this.rampDb} dB`;
    $("smoothed-label").hidden = !state.smoothed;
    const kept = Object.keys(CAPTIONS).filter((name) => state.sections?.[name] || state.columns?.[name]);
    const chosen = kept.filter((name) => this.#sections?.includes(name));
    const timed = kept.filter((name) => !(name in IN_DEPTH)),
      picking = !$("picking").hidden; // picks are times, so they are made on a section in time
    const allowed = picking ? chosen.filter((name) => timed.includes(name)) : chosen;
    this.sections = allowed.length
      ? allowed
      : [kept.includes("image") && !picking ? "image" : (timed.at(-1) ?? "primaries")];
    if (picking) field("axis").value = "time";
    field("axis").disabled = this.sections.some((name) => name in IN_DEPTH);
    if (field("axis").disabled) field("axis").value = "depth";
    const inDepth = field("axis").value === "depth";
    if (inDepth !== this.inDepth) this.view.range = null;
    this.inDepth = inDepth;
    this.#offer(
      "section-choice",
      kept.map((name) => [name, CAPTIONS[name]]),
      this.sections,
      (name) => {
        this.#sections = field("beside").checked ? toggled(this.sections, name) : [name];
      },
    );
  }

  /** `keys` has the quantities that the pings in view have values for. */
  offerQuantities(state, keys) {
    const wanted = this.#quantities ?? PREFERRED.filter((name) => keys[name]).slice(0, 3);
    const offered = Object.keys(state.quantities).filter((name) => keys[name] || wanted.includes(name));
    this.quantities = offered.filter((name) => wanted.includes(name));
    $("properties").style.flexGrow = String(Math.min(this.quantities.length * 1.05, 4));
    $("halfspace-label").hidden = !Object.values(keys)
      .flat()
      .some((key) => key.startsWith("halfspace"));
    this.#offer(
      "quantity-choice",
      offered.map((name) => [name, state.quantities[name][0]]),
      this.quantities,
      (name) => {
        this.#quantities = toggled(this.quantities, name);
      },
    );
  }

  #offer(id, choices, chosen, choose) {
    fill($(id), [choices, chosen], () =>
      choices.map(([name, caption]) => {
        const button = Object.assign(make("button", "", caption), { ariaPressed: chosen.includes(name) });
        button.onclick = () => {
          choose(name);
          this.changed();
        };
        return button;
      }),
    );
  }
}

const toggled = (names, name) => (names.includes(name) ? names.filter((each) => each !== name) : [...names, name]);
