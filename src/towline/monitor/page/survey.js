// The map of a folder of lines.

import { setTheme, theme } from "./colours.js";
import { $, make, remembered } from "./dom.js";
import { Plot, ticks } from "./plot.js";

const NEAR_PIXELS = 14;
let lines = [],
  nearest = null;
const plot = new Plot($("tracks"), draw);

function draw() {
  if (!plot.begin({ left: 64, top: 18 })) return;
  const points = lines.flatMap((line) => line.tracks.flat());
  if (!points.length) return plot.say(lines.length ? "No line has positions" : "");
  const [across, up] = [0, 1].map((axis) =>
    [Math.min, Math.max].map((pick) => points.reduce((end, point) => pick(end, point[axis]), points[0][axis])),
  );
  const scale = 1.15 * Math.max((across[1] - across[0]) / plot.width, (up[1] - up[0]) / plot.height, 0.01);
  const about = (ends, pixels) => [-1, 1].map((side) => (ends[0] + ends[1] + side * pixels * scale) / 2);
  Object.assign(plot, { xRange: about(across, plot.width), yRange: about(up, plot.height) });
  const pixel = ([east, north]) => [plot.x(east), plot.y(north)],
    named = [];
  for (const line of lines) {
    for (const track of line.tracks) plot.line(track.map(pixel), theme.accent, line === nearest?.line ? 4 : 1.5);
    plot.pen.fillStyle = theme.bad;
    for (const [x, y] of line.poor.map(pixel)) plot.pen.fillRect(x - 2, y - 2, 4, 4);
  }
  for (const line of [nearest?.line, ...lines].filter((each) => each?.tracks.length)) {
    const [x, y] = pixel(line.tracks[0][0]),
      width = plot.pen.measureText(line.name).width + 10;
    if (named.some((other) => Math.abs(other.y - y) < 17 && x < other.x + other.width && other.x < x + width)) continue;
    named.push({ x, y, width });
    plot.label([[line.name]], x, y);
  }
  for (const north of ticks(plot.yRange[0], plot.yRange[1], 6)) plot.text(north, plot.left - 4, plot.y(north), "right");
  plot.text("North (m)", plot.left - 4, 8, "right");
  plot.xAxis("East (m)", ticks(plot.xRange[0], plot.xRange[1], plot.width / 120));
  plot.frame();
}

/** The place on a track that is under the pointer. */
function under({ offsetX, offsetY }) {
  let best = null;
  for (const [number, line] of lines.entries()) {
    for (const [east, north, row] of line.tracks.flat()) {
      const apart = Math.hypot(plot.x(east) - offsetX, plot.y(north) - offsetY);
      if (apart < (best?.apart ?? NEAR_PIXELS)) best = { apart, line, address: `line/${number}/#${row}` };
    }
  }
  return best;
}

$("tracks").onpointermove = (event) => {
  nearest = under(event);
  $("tracks").style.cursor = nearest ? "pointer" : "";
  draw();
};
$("tracks").onclick = (event) => under(event) && location.assign(under(event).address);
setTheme(remembered("night", matchMedia("(prefers-color-scheme: dark)").matches));

const survey = await (await fetch("api/survey")).json(); // with no time limit, since a large survey is read first
lines = survey.lines ?? [];
$("title").textContent = document.title = survey.title ?? survey.text;
$("lines").append(
  ...lines.map(({ name, note }, number) =>
    make("li", "", Object.assign(make("a", "", name), { href: `line/${number}/` }), make("span", "hint", ` ${note}`)),
  ),
);
draw();
document.body.ariaBusy = "false";
