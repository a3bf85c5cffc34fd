// What all the plots along the line have in common: their ping axis, the marks, and the cursor.

import { theme } from "./colours.js";
import { ticks } from "./plot.js";

/** @param {import("./plot.js").Plot} plot @param {Scene} scene */
export function pingAxis(plot, { view, state, options, rows }) {
  const placed = options.byDistance ? rows.filter((row) => row.along_track_m != null) : [];
  if (placed.length > 1 && placed.at(-1).along_track_m > placed[0].along_track_m) {
    const metres = ticks(placed[0].along_track_m, placed.at(-1).along_track_m, plot.width / 80);
    const at = (alongM) => {
      const next = Math.max(
          placed.findIndex((row) => row.along_track_m >= alongM),
          1,
        ),
        [a, b] = placed.slice(next - 1, next + 1);
      return a.at + ((b.at - a.at) * (alongM - a.along_track_m)) / (b.along_track_m - a.along_track_m || 1);
    };
    return plot.xAxis(plot.left > 20 ? "m" : "", metres, at);
  }
  const zero = state.first_ping ?? 0;
  const pings = ticks(view.first + zero - 0.5, view.first + view.span + zero, plot.width / 80, 1);
  plot.xAxis(plot.left > 20 ? "Ping" : "", pings, (ping) => ping - zero + 0.5);
}

/** @param {LoggedEvent} event */
export function describeEvent(event) {
  if (["mark", "set", "alarm"].includes(event.kind)) return event.text;
  return `${event.kind.replace("_", " ")} ${event.text}`.trim();
}

/** @param {import("./plot.js").Plot} plot @param {Scene} scene */
export function drawCursors(plot, { view, state, events }, named = false) {
  plot.within(() => {
    let freeFrom = -Infinity,
      drawnAt = -Infinity;
    for (const event of events) {
      if (["alarm", "acknowledge", "stop"].includes(event.kind)) continue;
      const at = event.ping - state.first_ping + 0.5,
        x = plot.x(at);
      if (at < view.first || at > view.first + view.span || x - drawnAt < 3) continue;
      plot.upright(at, theme.mark, [4, 3]);
      drawnAt = x;
      if (named && x > freeFrom) {
        const whole = describeEvent(event),
          words = whole.length > 32 ? `${whole.slice(0, 31)}…` : whole;
        const width = plot.pen.measureText(words).width + 10,
          start = Math.min(x + 1, plot.left + plot.width - width);
        if (start < freeFrom) continue;
        plot.label([[words, theme.mark]], start, plot.top + plot.height - 31); // low down, clear of the seabed
        freeFrom = start + width;
      }
    }
    if (view.chosen !== null) plot.upright(view.chosen + 0.5, theme.accent);
    if (view.pointer) plot.upright(view.pointer.index, theme.faint, [2, 2]);
  });
  plot.frame();
}

/** Keeps the old range while the wanted one fits in it fairly, so that an axis does not twitch with every ping. */
export function steady(old, wanted, slack = 0.1) {
  const [low, high] = wanted,
    reach = high - low;
  if (old && old[0] <= low && old[1] >= high && old[1] - old[0] < (1.3 + 4 * slack) * reach) return old;
  return [low - slack * reach, high + slack * reach];
}

/** Of at most a few hundred of the values, unless it is the least or the greatest that is wanted. */
export function quantile(values, share) {
  const stride = share % 1 ? Math.ceil(values.length / 256) | 1 : 1,
    some = new Float64Array(Math.ceil(values.length / stride));
  for (let index = 0; index < some.length; index++) some[index] = values[index * stride];
  return some.sort()[Math.round(share * (some.length - 1))];
}
