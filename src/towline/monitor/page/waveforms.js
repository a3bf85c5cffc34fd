// The waveform inversion at one ping: its profiles with their bands, and the gather that they were fitted to.

import { quantile } from "./along.js";
import { MAPS, pixelsOf, theme } from "./colours.js";
import { clamp } from "./dom.js";

const CLIP_QUANTILE = 0.8; // the seabed's echo is left to clip, so that the beds show

/** @param {import("./plot.js").Plot} plot @param {Profiles} profiles @param {"speed" | "density"} name */
export function drawProfile(plot, profiles, name) {
  if (!plot.begin({ left: 34, top: 17 })) return;
  const depthsM = profiles?.depth_m,
    values = profiles?.[name] ?? [],
    sigmas = profiles?.[`${name}_sigma`];
  const known = values.flatMap((value, at) => (value ? [[depthsM[at], value, 2 * sigmas[at]]] : []));
  if (!known.length) return plot.say(`No ${name} is resolved`);
  const [low, high] = [-1, 1].map((side) => known.map(([, value, band]) => value + side * band));
  Object.assign(plot, { xRange: [Math.min(...low), Math.max(...high)], yRange: [depthsM.at(-1), depthsM[0]] });
  plot.yAxis();
  const points = (each) => each.map((value, at) => [plot.x(value), plot.y(known[at][0])]);
  plot.within((pen) => {
    pen.beginPath();
    for (const [x, y] of [...points(low), ...points(high).reverse()]) pen.lineTo(x, y);
    Object.assign(pen, { fillStyle: theme.accent, globalAlpha: 0.25 });
    pen.fill();
    pen.globalAlpha = 1;
    plot.line(points(known.map(([, value]) => value)), theme.accent);
  });
  plot.text(`${name === "speed" ? "Speed" : "Density"} ± 2σ, depth (m)`, plot.left - 28, 8);
  plot.frame();
  plot.xAxis(name === "speed" ? "m/s" : "kg/m³");
}

/** @param {import("./plot.js").Plot} plot @param {Midpoint} midpoint @param {"observed" | "predicted"} name */
export function drawMidpoint(plot, midpoint, name) {
  if (!plot.begin({ left: 34, top: 17 })) return;
  const traces = midpoint[name],
    offsetsM = midpoint.offset_m,
    samples = traces[0].length;
  const loud = quantile(midpoint.observed.flat().filter(Boolean).map(Math.abs), CLIP_QUANTILE),
    pixels = pixelsOf(MAPS.Polarity);
  const image = new ImageData(traces.length, samples),
    canvas = new OffscreenCanvas(image.width, image.height),
    colours = new Uint32Array(image.data.buffer);
  traces.forEach((trace, column) => {
    trace.forEach((value, row) => {
      colours[row * traces.length + column] = pixels[Math.round(127.5 * (1 + clamp(value / loud, -1, 1)))];
    });
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
  const timesMs = [samples - 0.5, -0.5].map((row) => 1000 * (midpoint.start_s + row * midpoint.step_s));
  Object.assign(plot, { xRange: [-0.5, traces.length - 0.5], yRange: timesMs });
  plot.within((pen) => pen.drawImage(canvas, plot.left, plot.top, plot.width, plot.height));
  plot.text(name === "observed" ? "Observed: ms after the seabed" : "Predicted", plot.left - 28, 8);
  plot.frame();
  plot.yAxis(false);
  const marked = [0.15, 0.5, 0.85].map((share) => Math.round(share * (traces.length - 1))),
    labels = marked.map((column) => +offsetsM[column].toPrecision(2));
  plot.xAxis("m", labels, (label) => marked[labels.indexOf(label)]);
}
