// The estimates along the line: the seabed in cross-section, and each property with its uncertainty.

import { drawCursors, pingAxis, quantile, steady } from "./along.js";
import { mediumColour, theme } from "./colours.js";
import { $, clamp, make, withError } from "./dom.js";
import { Plot } from "./plot.js";
import { addGestures } from "./view.js";

export const mediumLabel = (name) => (name === "halfspace" ? "Half-space" : name.replace("layer", "Layer "));
export const mediumOrder = (name) => (name === "halfspace" ? 1e3 : +name.slice(5));
export const splitKey = (key) => /^(layer\d+|halfspace)_(.+)$/.exec(key)?.slice(1) ?? ["", key];
export const trusted = (row) => !row.flags.includes("poor_fit") && !row.flags.includes("config_mismatch");

/** For each quantity, the key of each medium that has a value on a fair share of these rows. */
export function keysOf(rows) {
  const counts = new Map(),
    found = {},
    stride = Math.ceil(rows.length / 200);
  for (let index = 0; index < rows.length; index += stride) {
    const { values } = rows[index];
    for (const key in values) if (values[key] !== null) counts.set(key, (counts.get(key) ?? 0) + stride);
  }
  for (const [key, count] of counts) if (count > rows.length / 10) (found[splitKey(key)[1]] ??= []).push(key);
  for (const keys of Object.values(found))
    keys.sort((a, b) => mediumOrder(splitKey(a)[0]) - mediumOrder(splitKey(b)[0]));
  return found;
}

/** In pixels: x, y, and the two edges of the band. */
const spread = (plot, at, value, sigma) => [
  plot.x(at),
  plot.y(value),
  plot.y(value - 2 * sigma),
  plot.y(value + 2 * sigma),
];

export class CrossSection {
  constructor(view, changed) {
    this.plot = new Plot($("seabed"), changed);
    addGestures(this.plot, view, changed, false);
    this.plot.readOut = (row, depthM) => {
      const medium = row.media.findLast((each) => each.top_m <= depthM);
      return `${depthM.toFixed(2)} m deep${medium?.vp_m_s ? `, in ${this.#name(medium, row)}` : ""}`;
    };
  }

  #name(medium, row) {
    return [mediumLabel(medium.name), row.classes[medium.name], `${medium.vp_m_s.toFixed(0)} m/s`]
      .filter(Boolean)
      .join(" · ");
  }

  /** @param {Scene} scene */
  draw(scene) {
    const { plot } = this,
      { view, rows } = scene,
      media = rows.flatMap((row) => row.media);
    if (!plot.begin({ bottom: 2, top: 2 })) return;
    if (!media.length) return plot.say(rows.length ? "No seabed has been fitted here" : "");
    const stacks = rows.filter((row) => row.media.length).map((row) => row.media);
    const lowM = quantile(
      stacks.map((stack) => stack[0].top_m),
      0.002,
    );
    const highM = quantile(
        stacks.map((stack) => stack.at(-1).base_m ?? stack.at(-1).top_m),
        0.998,
      ),
      sigmaM = quantile(
        media.map((each) => each.top_sigma_m),
        0.5,
      );
    const reachM = Math.max(highM - lowM, 0.05 * highM, 12 * sigmaM);
    this.depths = steady(this.depths, [lowM - 0.3 * reachM, highM + 0.3 * reachM], 0.03);
    const speeds = media.map((each) => each.vp_m_s).filter(Boolean);
    const slowest = Math.min(1450, ...speeds),
      fastest = Math.ceil(Math.max(2000, ...speeds) / 250) * 250;
    Object.assign(plot, { xRange: [view.first, view.first + view.span], yRange: [this.depths[1], this.depths[0]] });
    plot.within((pen) => {
      const floor = plot.top + plot.height;
      for (const row of rows) {
        const x = Math.round(plot.x(row.index)),
          width = Math.round(plot.x(row.index + row.step)) - x;
        pen.fillStyle = theme.water;
        if (row.media.length) pen.fillRect(x, plot.top, width, Math.round(plot.y(row.media[0].top_m)) - plot.top);
        for (const { top_m, base_m, vp_m_s } of row.media) {
          const shade = Math.round(255 * clamp((vp_m_s - slowest) / (fastest - slowest), 0, 1)),
            top = Math.round(plot.y(top_m));
          pen.fillStyle = vp_m_s ? theme.speeds[shade] : theme.unknown;
          pen.fillRect(x, top, width, Math.round(base_m ? plot.y(base_m) : floor) - top);
        }
      }
      for (let level = 0; rows.some((row) => row.media[level]); level++) {
        const tops = rows.map(
          ({ at, media }) => media[level] && spread(plot, at, media[level].top_m, media[level].top_sigma_m),
        );
        plot.band(tops, theme.ink, 0.25);
        plot.line(tops, theme.ink);
      }
      this.#nameMedia(
        rows.filter((row) => row.media.length),
        view,
      );
    });
    drawCursors(plot, scene);
    plot.yAxis(false);
    const caption = speeds.length ? "depth (m); darker is faster" : "depth (m); what lies under it is not estimated";
    plot.label(
      [["Seabed"], [theme.night ? caption.replace("darker", "brighter") : caption, theme.faint]],
      plot.left + 4,
      plot.top + 11,
    );
  }

  /** At the chosen ping if it is in view, and else in the middle. */
  #nameMedia(rows, view) {
    const { plot } = this,
      row = rows.find((each) => each.index === view.chosen) ?? rows[rows.length >> 1];
    const x = clamp(plot.x(row.at), plot.left + 110, plot.left + plot.width - 110);
    for (const medium of row.media.filter((each) => each.vp_m_s)) {
      const top = plot.y(medium.top_m),
        base = medium.base_m ? plot.y(medium.base_m) : plot.top + plot.height;
      if (base - top > 14) plot.label([[this.#name(medium, row)]], x, (top + base) / 2, "center");
    }
  }
}

export class Properties {
  #plots = new Map();

  constructor(view, changed) {
    this.view = view;
    this.changed = changed;
  }

  /** @param {Scene} scene */
  draw(scene, keys) {
    const { quantities } = scene.options;
    for (const quantity of Object.keys(scene.state.quantities)) {
      const plot = this.#plots.get(quantity) ?? this.#add(quantity),
        last = quantity === quantities.at(-1);
      const holder = plot.canvas.parentElement;
      holder.hidden = !quantities.includes(quantity);
      holder.style.flexBasis = last ? "16px" : "0";
      if (!holder.hidden && plot.begin({ top: 2, bottom: last ? 18 : 2 })) {
        const wanted = (keys[quantity] ?? []).filter(
          (key) => scene.options.halfspace || !key.startsWith("halfspace") || keys[quantity].length === 1,
        );
        this.#drawOne(plot, scene, wanted, scene.state.quantities[quantity], quantity === "water_depth_m");
        if (last) pingAxis(plot, scene);
      }
    }
  }

  #add(quantity) {
    const canvas = Object.assign(make("canvas"), { id: `property-${quantity}`, role: "img" }),
      plot = new Plot(canvas, this.changed);
    $("properties").append(make("div", "plot", canvas));
    addGestures(plot, this.view, this.changed, false);
    this.#plots.set(quantity, plot);
    return plot;
  }

  /** @param {Plot} plot @param {Scene} scene @param {string[]} keys @param {string[]} named */
  #drawOne(plot, scene, keys, [name, unit], downwards) {
    const { view, rows } = scene,
      lows = [],
      highs = [],
      known = (row, key) => row.values[key] != null && trusted(row);
    plot.xRange = [view.first, view.first + view.span];
    plot.canvas.ariaLabel = `${name} along the line`;
    plot.readOut = (row) =>
      keys
        .filter((key) => known(row, key))
        .map((key) => `${withError(row.values[key], row.sigma[key])} ${unit}`)
        .join(", ");
    for (const key of keys) {
      for (const row of rows.filter((each) => known(each, key))) {
        lows.push(row.values[key] - 2 * row.sigma[key]);
        highs.push(row.values[key] + 2 * row.sigma[key]);
      }
    }
    if (lows.length) {
      plot.limits = steady(plot.limits, [quantile(lows, 0.01), quantile(highs, 0.99) + 1e-9], 0.15);
      plot.yRange = downwards ? [...plot.limits].reverse() : plot.limits;
      plot.yAxis();
    }
    plot.within(() => {
      for (const key of keys) {
        const colour = mediumColour(splitKey(key)[0]);
        const points = rows.map((row) => known(row, key) && spread(plot, row.at, row.values[key], row.sigma[key]));
        const sure = points.map((point, index) => !rows[index].doubts?.[key] && point);
        plot.band(points, colour, 0.22);
        if (points.some((point, index) => point && !sure[index])) plot.line(points, colour, 1, [1, 3]);
        plot.line(sure, colour, rows.length < 300 ? 1.5 : 1);
      }
    });
    drawCursors(plot, scene);
    const media = keys
      .map((key) => splitKey(key)[0])
      .filter(Boolean)
      .map((each) => [mediumLabel(each), mediumColour(each)]);
    plot.label([[unit ? `${name} (${unit})` : name], ...media], plot.left + 4, plot.top + 10);
  }
}
