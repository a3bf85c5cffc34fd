// The small plots: one ping's fit, the hydrophones' levels and spectra, and the ship's track.

import { quantile, steady } from "./along.js";
import { theme } from "./colours.js";
import { clamp } from "./dom.js";
import { ticks } from "./plot.js";

const FAULTS = ["", "dead", "reversed"];
const METRES_A_DEGREE = 111_200;
const decibels = (level) => 20 * Math.log10(Math.max(level, 1e-15));

export function drawFit(plot, gather, detected) {
  if (!plot.begin({ top: 18, left: 44 })) return;
  if (!gather) return plot.say("No traces");
  const { traces, offsets_m: offsetsM } = gather,
    count = offsetsM.length,
    startMs = 1000 * gather.start_s;
  const length = Object.values(traces)[0][0].length,
    stepMs = 1000 * gather.step_s;
  const peak = (traces.ctn ?? Object.values(traces)[0])
    .flat()
    .reduce((most, value) => Math.max(most, Math.abs(value)), 1);
  Object.assign(plot, {
    xRange: [startMs, startMs + length * stepMs],
    yRange: [count - (detected ? 0.95 : 0.3), -0.7],
  });
  const styles = {
    matched: ["this ping", theme.faint, 0.6],
    ctn: ["accumulated", theme.ink, traces.modelled ? 2.2 : 1],
    modelled: ["modelled", theme.model, 1],
  };
  const names = Object.keys(styles).filter((name) => traces[name]);
  plot.within(() => {
    for (const name of names) {
      traces[name].forEach((trace, row) => {
        plot.line(
          trace.map((value, index) => [plot.x(startMs + index * stepMs), plot.y(row - (0.6 * value) / peak)]),
          ...styles[name].slice(1),
        );
      });
    }
  });
  for (const [row, offsetM] of offsetsM.entries())
    plot.text(`${+offsetM.toFixed(offsetM < 100 ? 1 : 0)} m`, plot.left - 4, plot.y(row), "right");
  const key = names.map((name) => [`— ${styles[name][0]}`, styles[name][1]]);
  plot.label(traces.modelled ? key : [...key, ["no model", theme.faint]], plot.left + plot.width, 8, "right");
  plot.frame();
  plot.xAxis("ms");
}

/** A bar up to the rms, and a tick at the peak. `fullScale` is true if 1 is where the input clips. */
export function drawLevels(plot, channels, fullScale) {
  if (!plot.begin({ left: 34 })) return;
  if (!channels) return plot.say("No levels were kept");
  const rms = channels.rms.map(decibels),
    peaks = channels.peak.map(decibels),
    count = rms.length,
    loudest = Math.max(...peaks);
  plot.limits = steady(plot.limits, [Math.min(quantile(rms, 0.5) - 25, loudest - 40), fullScale ? 0 : loudest], 0.06);
  Object.assign(plot, { xRange: [0.4, count + 0.6], yRange: plot.limits });
  plot.yAxis();
  plot.within((pen) => {
    const width = Math.min((0.7 * plot.width) / count, 30),
      floor = plot.top + plot.height;
    rms.forEach((level, index) => {
      const x = plot.x(index + 1),
        fault = fullScale && peaks[index] > -0.1 ? "clipping" : FAULTS[channels.faults?.[index]];
      pen.fillStyle = !fault ? theme.accent : fault === "reversed" ? theme.warn : theme.bad;
      const top = Math.min(plot.y(level), floor - 4);
      pen.fillRect(x - width / 2, top, width, floor - top);
      pen.fillRect(x - width / 2, plot.y(peaks[index]) - 1, width, 2);
      if (!fault || width < 5) return;
      pen.save();
      pen.translate(x, floor - 8);
      pen.rotate(-Math.PI / 2);
      plot.label([[fault, pen.fillStyle]], 0, 0);
      pen.restore();
    });
  });
  plot.frame();
  plot.xAxis("", ticks(1, count, plot.width / 26, 1));
}

export function drawSpectra(plot, channels) {
  if (!plot.begin({ left: 34 })) return;
  if (!channels) return plot.say("No spectra were kept");
  const spectra = channels.spectra_db,
    kilo = channels.rate_hz > 4000 ? 1000 : 1,
    top = channels.rate_hz / 2 / kilo;
  const levels = spectra.flat(),
    loudest = quantile(levels, 1);
  plot.limits = steady(plot.limits, [clamp(quantile(levels, 0.1), loudest - 110, loudest - 30), loudest], 0.1);
  Object.assign(plot, { xRange: [0, top], yRange: plot.limits });
  plot.yAxis();
  plot.within((pen) => {
    spectra.forEach((spectrum, index) => {
      const faulty = channels.faults?.[index] === 1;
      pen.globalAlpha = faulty ? 1 : clamp(3 / spectra.length, 0.15, 1);
      plot.line(
        spectrum.map((level, band) => [plot.x(((band + 0.5) / spectrum.length) * top), plot.y(level)]),
        faulty ? theme.bad : theme.accent,
      );
    });
  });
  plot.label([["dB re 1/Hz", theme.faint]], plot.left + plot.width - 2, plot.top + 10, "right");
  plot.frame();
  plot.xAxis(kilo > 1 ? "kHz" : "Hz");
}

/** North is up. `points` are [row, east, north, geographic, line]. Returns each point's place, for clicks. */
export function drawTrack(plot, points, view) {
  if (!plot.begin({ left: 0, right: 0, top: 0, bottom: 0 })) return [];
  if (!points.length) return plot.say("No positions") ?? [];
  const [, east0, north0, geographic] = points.at(-1),
    shrink = Math.cos((north0 * Math.PI) / 180);
  const metres = points
    .filter((point) => point[3] === geographic)
    .map(([index, east, north, , line, poor]) => ({
      index,
      line,
      poor,
      east: geographic ? (((east - east0 + 540) % 360) - 180) * METRES_A_DEGREE * shrink : east - east0,
      north: (north - north0) * (geographic ? METRES_A_DEGREE : 1),
    }));
  const [across, up] = ["east", "north"].map((axis) =>
    [0, 1].map((end) =>
      quantile(
        metres.map((each) => each[axis]),
        end,
      ),
    ),
  );
  const scale = Math.max((across[1] - across[0]) / (plot.width - 30), (up[1] - up[0]) / (plot.height - 44), 0.1);
  const about = (ends, pixels) => [-1, 1].map((side) => (ends[0] + ends[1] + side * pixels * scale) / 2);
  Object.assign(plot, { xRange: about(across, plot.width), yRange: about(up, plot.height) });
  const places = metres.map((each) => ({ ...each, at: [plot.x(each.east), plot.y(each.north)] }));
  plot.line(
    places.map((each) => each.at),
    theme.faint,
  );
  plot.line(
    places.map((each) => each.line && each.index >= view.first - 1 && each.index <= view.first + view.span && each.at),
    theme.accent,
    3,
  );
  plot.pen.fillStyle = theme.bad;
  for (const { at } of places.filter((each) => each.poor)) plot.pen.fillRect(at[0] - 2, at[1] - 2, 4, 4);
  const chosen = view.chosen === null ? null : places.findLast((each) => each.index <= view.chosen);
  for (const [place, colour] of [
    [places.at(-1), theme.seabed],
    [chosen, theme.ink],
  ].filter(([each]) => each)) {
    plot.pen.fillStyle = colour;
    plot.pen.beginPath();
    plot.pen.arc(...place.at, 4, 0, 2 * Math.PI);
    plot.pen.fill();
  }
  const barM = ticks(0, plot.width * scale, 6)[1],
    y = plot.height - 6;
  plot.line(
    [
      [2, y - 3],
      [2, y],
      [2 + barM / scale, y],
      [2 + barM / scale, y - 3],
    ],
    theme.faint,
  );
  plot.text(barM < 1000 ? `${barM} m` : `${barM / 1000} km`, 7 + barM / scale, y - 1);
  plot.text("N ↑", 2, 8);
  return places;
}
