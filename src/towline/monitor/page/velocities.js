// One ping's shot gather and velocity panel, with the estimated speeds drawn on both.

import { MAPS, pixelsOf, theme } from "./colours.js";
import { clamp } from "./dom.js";

/** @param {import("./plot.js").Plot} plot */
export function drawGather(plot, found) {
  if (!plot.begin({ top: 18 })) return;
  if (!found?.traces) return plot.say("This ping has under three hydrophones' traces");
  const { offsets_m: offsetsM, gather_s: sampling, time_s: timeS } = found,
    [near, far] = [Math.min(...offsetsM), Math.max(...offsetsM)],
    spacing = (far - near) / (offsetsM.length - 1) || 1;
  Object.assign(plot, { xRange: [near - spacing, far + spacing], yRange: [1000 * timeS[1], 1000 * timeS[0]] });
  plot.within(() => {
    found.traces.forEach((trace, index) => {
      const x = (value) => plot.x(offsetsM[index] + spacing * clamp(value / 30, -1, 1));
      plot.line(
        trace.map((value, sample) => [x(value), plot.y(1000 * (sampling[0] + sample * sampling[1]))]),
        theme.ink,
        0.6,
      );
    });
    for (const [verticalS, speed] of found.ours) {
      const moveout = (offsetM) => [plot.x(offsetM), plot.y(1000 * Math.hypot(verticalS, offsetM / speed))];
      plot.line(offsetsM.map(moveout), theme.model, 1, [4, 3]);
    }
  });
  plot.text(`Ping ${found.ping}: two-way time (ms) against offset`, plot.left, 8);
  plot.frame();
  plot.yAxis(false);
  plot.xAxis("m");
}

/** @param {import("./plot.js").Plot} plot */
export function drawVelocities(plot, found) {
  if (!plot.begin({ top: 18 }) || !found?.panel) return;
  const pixels = pixelsOf(MAPS.Sea),
    image = new ImageData(found.panel[0].length, found.panel.length),
    canvas = new OffscreenCanvas(image.width, image.height);
  new Uint32Array(image.data.buffer).set(found.panel.flat().map((level) => pixels[level]));
  canvas.getContext("2d").putImageData(image, 0, 0);
  Object.assign(plot, { xRange: found.speeds_m_s, yRange: [1000 * found.time_s[1], 1000 * found.time_s[0]] });
  plot.within((pen) => {
    pen.drawImage(canvas, plot.left, plot.top, plot.width, plot.height);
    const ours = found.ours.map(([verticalS, speed]) => [plot.x(speed), plot.y(1000 * verticalS)]);
    plot.line(ours, theme.model, 1.5);
    pen.fillStyle = theme.model;
    for (const [x, y] of ours) pen.fillRect(x - 3, y - 3, 6, 6);
  });
  plot.text("Stacked envelope against rms speed; orange is the estimate", plot.left, 8);
  plot.frame();
  plot.yAxis(false);
  plot.xAxis("m/s");
}
