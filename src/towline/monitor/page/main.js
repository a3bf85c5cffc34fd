// The page asks for the run's state over and over, and draws a frame when something has changed.

import { Alarms } from "./alarms.js";
import { get, Refusal } from "./api.js";
import { theme } from "./colours.js";
import { Controls } from "./controls.js";
import { $, field } from "./dom.js";
import { drawFit, drawLevels, drawSpectra, drawTrack } from "./instruments.js";
import { chosenTools, Interpreter } from "./interpreter.js";
import { Options } from "./options.js";
import { Plot } from "./plot.js";
import { showEstimate, showHeader, showLog, showStages } from "./readings.js";
import { drawSignature, drawSignatureSpectrum, drawStreamer } from "./rig.js";
import { CrossSection, keysOf, Properties } from "./seabed.js";
import { Sections } from "./sections.js";
import { rowsInView, Tiles } from "./tiles.js";
import { drawGather, drawVelocities } from "./velocities.js";
import { View } from "./view.js";
import { drawMidpoint, drawProfile } from "./waveforms.js";

const VERSION = 1,
  RETRY_MS = 500,
  NOTICE_MS = 8000;

/** @type {State} */
let state = null;
let frameDue = false,
  rows = [],
  trackPlaces = [],
  noticeTimer;
const events = [],
  view = new View(),
  tiles = new Tiles(changed, failed),
  options = new Options(view, changed);
const interpreter = new Interpreter(changed),
  sections = new Sections(view, tiles, interpreter, changed),
  seabed = new CrossSection(view, changed);
const properties = new Properties(view, changed),
  alarms = new Alarms(),
  controls = new Controls();
const [fit, levels, spectra, track] = ["fit", "levels", "spectra", "track"].map((id) => new Plot($(id), changed));
const [shot, panel] = ["gather", "velocities"].map((id) => new Plot($(id), changed));
const rigPlots = Object.entries({
  streamer: drawStreamer,
  signature: drawSignature,
  "signature-spectrum": drawSignatureSpectrum,
}).map(([id, paint]) => ({ plot: new Plot($(id), changed), paint }));
const [speed, density, observed, predicted] = ["speed-profile", "density-profile", "observed", "predicted"].map(
  (id) => new Plot($(id), changed),
);

/** One answer that is kept up to date: asked for again when its `key` changes, but not more often than `restMs`. */
class Latest {
  askedMs = -Infinity;
  count = 0;
  key = null;

  constructor(name, value) {
    this.name = name;
    this.value = value;
  }

  async want(key, values, restMs) {
    if (this.asking || key === this.key || performance.now() - this.askedMs < restMs) return;
    Object.assign(this, { asking: true, askedMs: performance.now() });
    try {
      Object.assign(this, { value: await get(this.name, values), key, count: this.count + 1 });
      changed();
    } catch (error) {
      failed(error);
    }
    this.asking = false;
  }
}
const ping = new Latest("ping", {}),
  places = new Latest("track", []),
  crossings = new Latest("crossings", []),
  velocities = new Latest("velocities", null);

function changed() {
  if (!frameDue) requestAnimationFrame(draw);
  frameDue = true;
}

/** A lost connection has its own alarm; a refusal says what is wrong with the folder. */
function failed(error) {
  if (error instanceof Refusal) notify(error.message);
}

function notify(text) {
  Object.assign($("notice"), { textContent: text, hidden: false });
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => ($("notice").hidden = true), NOTICE_MS);
}

function askForDetails() {
  if (document.hidden) return;
  const row = view.chosen ?? Math.max(state.pings - 1, 0),
    { smoothed = false } = options;
  const now = view.running && view.chosen === null && !state.replay;
  ping.want(
    `${row} ${smoothed} ${now && Math.floor(Date.now() / 1000)} ${state.pings > 0} ${state.edits}`,
    { row, smoothed, now },
    view.chosen === null && view.running ? 400 : 0,
  );
  places.want(state.pings, {}, view.running ? 1000 : 0);
  if (state.survey) crossings.want(true, {}, 2000);
  if (!$("gather-pair").hidden) velocities.want(`${row} ${state.pings > 0}`, { row }, view.running ? 1000 : 0);
}

/** Calls `paint` only if something that `plot` shows has changed. */
function refresh(plot, shows, paint) {
  const key = `${shows} ${plot.size} ${theme.night}`;
  if (plot.shows !== key) paint();
  plot.shows = key;
}

function draw() {
  frameDue = false;
  if (!state) return;
  options.read(state);
  tiles.tools = chosenTools();
  const rowTiles = tiles.rows(view, options.smoothed);
  if (rowTiles.every((tile) => tile.columns.length)) rows = rowsInView(rowTiles, view); // else the old ones stand in
  const scene = { state, view, options, events, rows, rowTiles, crossings: crossings.value },
    keys = keysOf(rows);
  options.offerQuantities(state, keys);
  sections.draw(scene);
  seabed.draw(scene);
  properties.draw(scene, keys);
  Object.assign($("scroll"), { max: Math.ceil(view.last), value: view.first, disabled: !view.last });
  Object.assign($("follow"), { ariaPressed: view.following && view.chosen === null, hidden: !view.running });

  askForDetails();
  const { row, gather, channels, geometry, profiles, midpoint } = ping.value;
  showEstimate(row, state, view.chosen !== null);
  $("levels-title").textContent = `Levels (dB): rms and peak${channels?.now ? ", now" : ""}`;
  $("spectra-title").textContent = channels?.now ? "Spectra, now" : "Spectra, in the ping's window";
  $("detail-choice").hidden = !midpoint;
  $("waveform-card").hidden = !midpoint || $("show-rig").ariaPressed === "true";
  $("rig-card").hidden = !geometry || !$("waveform-card").hidden;
  if (midpoint) {
    refresh(speed, ping.count, () => drawProfile(speed, profiles, "speed"));
    refresh(density, ping.count, () => drawProfile(density, profiles, "density"));
    refresh(observed, ping.count, () => drawMidpoint(observed, midpoint, "observed"));
    refresh(predicted, ping.count, () => drawMidpoint(predicted, midpoint, "predicted"));
  }
  $("fit-card").hidden = Boolean(geometry && !gather?.traces.modelled);
  if (geometry) for (const { plot, paint } of rigPlots) refresh(plot, ping.count, () => paint(plot, geometry));
  refresh(shot, velocities.count, () => drawGather(shot, velocities.value));
  refresh(panel, velocities.count, () => drawVelocities(panel, velocities.value));
  refresh(fit, ping.count, () => drawFit(fit, gather, state.envelope));
  refresh(levels, ping.count, () => drawLevels(levels, channels, !/SEG-Y|Seismic Unix/.test(state.source)));
  refresh(spectra, ping.count, () => drawSpectra(spectra, channels));
  refresh(
    track,
    [places.count, view.first, view.span, view.chosen],
    () => (trackPlaces = drawTrack(track, places.value, view)),
  );
  document.body.ariaBusy = String(
    tiles.busy || Boolean(ping.asking || places.asking || velocities.asking || crossings.asking),
  );
}

/** @param {State} heard */
async function hear(heard) {
  if (heard.version !== VERSION || (state && heard.run !== state.run)) return location.reload();
  const moved = ["pings", "status", "smoothed", "events", "edits"].some((key) => heard[key] !== state?.[key]);
  if (heard.events > events.length) events.push(...(await get("events", { first: events.length })));
  const opening = !state;
  state = heard;
  Object.assign(tiles, { pings: state.pings, edits: state.edits });
  view.keepUp(state.pings, state.status === "running");
  if (opening && /^#\d+$/.test(location.hash)) view.show(+location.hash.slice(1));
  $("all-lines").hidden = !state.survey;
  interpreter.show(state);
  controls.show(state);
  showStages(state.stages);
  showLog(state, events, (number) => act(() => view.show(number - state.first_ping)));
  askForDetails();
  if (moved || !state.pings) changed();
}

async function listen() {
  for (let connected = false; ; ) {
    try {
      await hear(await get("state", { wait: connected }));
      connected = true;
    } catch (error) {
      connected = false;
      failed(error);
      if (!(error instanceof Refusal) && state && state.status !== "running")
        notify("The monitor has closed. `towline view DIR` opens this run again.");
    }
    if (state) {
      showHeader(state, connected);
      alarms.show(state, connected);
    }
    if (!connected) await new Promise((resume) => setTimeout(resume, RETRY_MS));
  }
}

function act(action) {
  action();
  changed();
}

$("zoom-in").onclick = () => act(() => view.zoom(0.5));
$("zoom-out").onclick = () => act(() => view.zoom(2));
$("whole").onclick = () => act(() => view.follow("whole"));
$("follow").onclick = () => act(() => view.follow());
$("show-gather").onclick = () =>
  act(() => ($("show-gather").ariaPressed = String(!$("gather-pair").toggleAttribute("hidden"))));
$("detail-choice").onclick = ({ target }) =>
  act(() => {
    if (target instanceof HTMLButtonElement)
      for (const button of $("detail-choice").children) button.ariaPressed = String(button === target);
  });
$("go-form").onsubmit = async (event) => {
  event.preventDefault();
  const [, number, unit] = /^\s*(\d+\.?\d*)\s*(k?m)?\s*$/.exec(field("go").value) ?? [];
  if (!number || !view.pings) return notify("Type a ping's number, or a distance along the line such as 120 m.");
  const row = unit
    ? await get("find", { along_m: +number * (unit === "km" ? 1000 : 1) })
    : Math.round(+number) - state.first_ping;
  act(() => view.show(row));
};
$("scroll").oninput = () => act(() => view.moveTo(+field("scroll").value));
$("track").onclick = ({ offsetX, offsetY }) => {
  const apart = ({ at }) => Math.hypot(at[0] - offsetX, at[1] - offsetY);
  if (trackPlaces.length) act(() => view.show(trackPlaces.reduce((a, b) => (apart(b) < apart(a) ? b : a)).index));
};
addEventListener("keydown", (event) => {
  const action = {
    ArrowLeft: () => view.show((view.chosen ?? view.pings - 1) - view.step),
    ArrowRight: () => view.show((view.chosen ?? view.pings - 1) + view.step),
    Home: () => view.moveTo(0),
    End: () => view.follow(),
    "+": () => view.zoom(0.5),
    "-": () => view.zoom(2),
  }[event.key];
  if (
    action &&
    view.pings &&
    !(/** @type {Element} */ (event.target).matches("input:not([type=checkbox]), select")) &&
    !(event.ctrlKey || event.metaKey || event.altKey)
  ) {
    event.preventDefault();
    act(action);
  }
});
listen();
