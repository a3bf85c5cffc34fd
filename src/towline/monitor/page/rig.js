// The streamer's shape and the source's signature at one ping, as the data showed them.

import { quantile, steady } from "./along.js";
import { theme } from "./colours.js";

/** @param {import("./plot.js").Plot} plot @param {Geometry} geometry */
export function drawStreamer(plot, geometry) {
  if (!plot.begin({ left: 34, top: 17 })) return;
  const { offset_m: offsetsM, hydrophone_depth_m: depthsM, surface_m: surfaceM } = geometry;
  const known = [0, geometry.source_depth_m, ...depthsM, ...surfaceM].filter((each) => each !== null),
    farthestM = quantile(offsetsM, 1);
  plot.limits = steady(plot.limits, [quantile(known, 0), quantile(known, 1) + 1e-6], 0.2);
  Object.assign(plot, { xRange: [-0.03 * farthestM, 1.02 * farthestM], yRange: [...plot.limits].reverse() });
  plot.yAxis();
  const points = (valuesM) =>
    valuesM.map((valueM, index) => valueM !== null && [plot.x(offsetsM[index]), plot.y(valueM)]);
  plot.within((pen) => {
    plot.line(points(surfaceM), theme.multiple);
    plot.line(points(depthsM), theme.ink);
    pen.fillStyle = theme.ink;
    for (const [x, y] of points(depthsM).filter(Boolean)) pen.fillRect(x - 1.5, y - 1.5, 3, 3);
    pen.fillStyle = theme.seabed;
    pen.fillRect(plot.x(0) - 3, plot.y(geometry.source_depth_m) - 3, 6, 6);
  });
  const key = [["depth (m)", theme.faint], ["source", theme.seabed], ["surface", theme.multiple], ["hydrophones"]];
  plot.label(key, plot.left, 8);
  plot.frame();
  plot.xAxis("m");
}

/** Evenly spaced values against an axis of this unit. */
function drawCurve(plot, values, [first, step], yRange, unit) {
  if (!plot.begin({ left: 34 })) return;
  Object.assign(plot, { xRange: [first, first + step * (values.length - 1)], yRange });
  plot.yAxis();
  plot.within(() =>
    plot.line(
      values.map((value, index) => [plot.x(first + step * index), plot.y(value)]),
      theme.accent,
    ),
  );
  plot.frame();
  plot.xAxis(unit);
}

/** @param {import("./plot.js").Plot} plot @param {Geometry} geometry */
export function drawSignature(plot, { signature }) {
  drawCurve(plot, signature.samples, [1000 * signature.start_s, 1000 / signature.rate_hz], [-1.1, 1.1], "ms");
}

/** @param {import("./plot.js").Plot} plot @param {Geometry} geometry */
export function drawSignatureSpectrum(plot, { signature }) {
  drawCurve(plot, signature.spectrum_db, [signature.first_hz, signature.step_hz], [-40, 4], "Hz");
  plot.label([["dB", theme.faint]], plot.left + 2, plot.top + plot.height - 9);
}
