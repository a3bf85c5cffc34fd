// The scrolling sections. Each tile is painted once for a choice of axis, gain and colours; scrolling only copies it.

import { drawCursors, pingAxis, quantile, steady } from "./along.js";
import { MAPS, pixelsOf, theme } from "./colours.js";
import { $, clamp, clock, field, make, position } from "./dom.js";
import { Plot } from "./plot.js";
import { COLUMNS, columnAt } from "./tiles.js";
import { addGestures } from "./view.js";

export const CAPTIONS = {
  raw: "Raw",
  matched: "Matched",
  ctn: "CTN",
  primaries: "Primaries",
  image: "Image",
  impedance: "Impedance",
  speed: "Speed",
  density: "Density",
};
/** The sections that are stored against depth, and how each tells a value. */
export const IN_DEPTH = {
  image: (value) => `reflection ${value.toFixed(3)}`,
  impedance: (value) => `${(value / 1e6).toFixed(2)} × 10⁶ kg/m²s`,
  speed: (value) => `${value.toFixed(0)} m/s`,
  density: (value) => `${value.toFixed(0)} kg/m³`,
};
const DAMAGE = ["gap", "broken_pulse", "clipped", "truncated", "bad_samples", "streamer_missing", "skipped"];
const DOUBT = ["poor_fit", "no_seabed", "ambiguous_seabed", "config_mismatch"];
const HINT = "Wheel: zoom. Shift + wheel: zoom down. Drag: move. Click: choose a ping. Double click: reset.";

/** From a level boundary, by the hyperbola of the rms speed above it. `speeds` are [top, speed] from the water down. */
function echoTimeS(speeds, depthM, offsetM) {
  let verticalS = 0,
    weighted = 0;
  for (let index = 0; index < speeds.length; index++) {
    const [topM, speed] = speeds[index],
      baseM = Math.min(depthM, speeds[index + 1]?.[0] ?? Infinity);
    const throughS = (2 * Math.max(baseM - topM, 0)) / speed;
    verticalS += throughS;
    weighted += throughS * speed * speed;
  }
  return weighted ? Math.sqrt(verticalS ** 2 + (offsetM ** 2 * verticalS) / weighted) : NaN;
}

function echoDepthM(speeds, timeS, offsetM) {
  let low = speeds[0][0],
    high = low + (timeS * Math.max(...speeds.map(([, speed]) => speed))) / 2;
  for (let halving = 0; halving < 22; halving++) {
    const middle = (low + high) / 2;
    if (echoTimeS(speeds, middle, offsetM) < timeS) low = middle;
    else high = middle;
  }
  return low;
}

/** Times are on the file's own axis, which a window that has moved leaves behind. */
const depthOf = (row, timeS) => echoDepthM(row.speeds, timeS + (row.window_shift_s ?? 0), row.offset_m);
const timeOf = (row, depthM) => echoTimeS(row.speeds, depthM, row.offset_m) - (row.window_shift_s ?? 0);

/** Each pick's place on the axis: milliseconds, or metres. */
function placesOf(row, inDepth) {
  if (!inDepth) return (row.timesMs ??= row.picks.map(([, timeS]) => 1000 * (timeS - row.shift_s)));
  return (row.depthsM ??= row.picks.map(([, timeS]) => depthOf(row, timeS)));
}

/** The extreme of the samples that a pixel spans, so that no echo is lost; or, where they are sparse, their curve. */
function sampled({ samples, startS, stepS, scale }, fromS, toS, signed) {
  const from = (fromS - startS) / stepS,
    to = (toS - startS) / stepS,
    middle = (from + to) / 2,
    low = Math.floor(middle);
  if (!(middle >= 0 && middle <= samples.length - 1)) return NaN;
  let value = samples[low] + (middle - low) * ((samples[low + 1] ?? 0) - samples[low]);
  if (to - from > 1) {
    for (let index = Math.max(Math.ceil(from), 0); index < to && index < samples.length; index++) {
      if (signed ? Math.abs(samples[index]) > Math.abs(value) : samples[index] > value) value = samples[index];
    }
  }
  return value * scale;
}

function paint(tile, rows, look) {
  const { height, top, bottom, inDepth, signed, linear, topDb, rangeDb, rampDb, pixels, limits } = look;
  const count = Math.min(tile.columns.length, inDepth || look.shifted ? rows.length : COLUMNS);
  if (tile.look !== look.key)
    Object.assign(tile, { look: look.key, painted: 0, image: new OffscreenCanvas(COLUMNS, height) });
  if (count <= tile.painted) return;
  const width = count - tile.painted,
    image = new ImageData(width, height),
    out = new Uint32Array(image.data.buffer);
  const edges = Float64Array.from({ length: height + 1 }, (_, y) => top + ((bottom - top) * y) / height);
  const gainsDb = edges.map((_, y) => (rampDb * y) / height - topDb),
    gains = gainsDb.map((db) => 10 ** (db / 20));
  let timesS = edges.map((edge) => edge / 1000);
  for (let x = 0; x < width; x++) {
    const column = tile.columns[tile.painted + x],
      row = rows[tile.painted + x];
    if (inDepth) timesS = limits ? edges : edges.map((edge) => timeOf(row, edge));
    else if (look.shifted) timesS = edges.map((edge) => edge / 1000 + row.shift_s);
    for (let y = 0; y < height; y++) {
      const value = sampled(column, timesS[y], timesS[y + 1], signed);
      const db = value + gainsDb[y];
      let level = signed ? 0.5 + value * gains[y] : linear ? 10 ** (db / 20) : 1 + db / rangeDb;
      if (limits?.[0] > 0) level = value ? (value - limits[0]) / (limits[1] - limits[0]) : NaN;
      if (!Number.isNaN(level)) out[y * width + x] = pixels[clamp(level * 255, 0, 255) | 0];
    }
  }
  tile.image.getContext("2d").putImageData(image, tile.painted, 0);
  tile.painted = count;
}

function whyBare({ view, state }) {
  if (view.pings || !view.running) return view.pings ? "This run kept no traces" : "This run has no pings";
  const compiled = state.stages.reduce((sum, stage) => sum + (stage.compiled ?? 0), 0);
  if (compiled) return `The very first run compiles for about a minute: ${compiled} kernels done.`;
  return state.stages.some((stage) => stage.state === "starting") ? "Starting" : "Waiting for the first ping";
}

export class Sections {
  #panels = new Map();
  #strip = new OffscreenCanvas(1, 1);
  #maps = new Map();
  #auto = {};

  constructor(view, tiles, interpreter, changed) {
    for (const name of Object.keys(CAPTIONS)) {
      const canvas = make("canvas"),
        holder = make("div", "plot", canvas),
        plot = new Plot(canvas, changed);
      Object.assign(canvas, { id: `section-${name}`, role: "img", ariaLabel: `${CAPTIONS[name]} section` });
      $("sections").append(holder);
      addGestures(plot, view, changed, true, (place) => this.#clicked(name, place));
      this.#panels.set(name, { holder, plot, before: [] });
    }
    this.tiles = tiles;
    this.interpreter = interpreter;
  }

  #clicked(name, { index, y, plot }) {
    const { view, state, rows } = this.scene,
      row = rows.findLast((each) => each.index <= index); // which stand in while an edit's new rows are fetched
    if (!this.interpreter.active || !row) return false;
    const point = { index, y, ping: state.first_ping + Math.floor(index), timeS: y / 1000 + row.shift_s };
    const shown = [view.first, view.first + view.span].map((at) => state.first_ping + Math.floor(at));
    this.interpreter.clicked(name, point, (plot.yRange[0] - plot.yRange[1]) / plot.height / 1000, shown);
    return true;
  }

  /** @param {Scene} scene */
  draw(scene) {
    const { view, options } = scene,
      range = view.range ?? this.#fitted(scene);
    this.scene = scene;
    field("cursor").value = HINT;
    let left = 48;
    for (const [name, panel] of this.#panels) {
      const { plot, holder } = panel;
      holder.hidden = !options.sections.includes(name);
      if (holder.hidden) continue;
      holder.style.flexBasis = `${left}px`;
      if (!plot.begin({ left, top: 7 })) continue;
      left = 0;
      if (!view.pings || !range) {
        plot.say(whyBare(scene));
        continue;
      }
      Object.assign(plot, { xRange: [view.first, view.first + view.span], yRange: [range[1], range[0]] });
      if (scene.state.sections[name] || scene.state.columns[name]) this.#picture(name, panel, scene, range);
      this.#annotate(name, plot, scene);
    }
    this.#readOut(scene);
  }

  /** From a little above the seabed to well under the deepest primary in view, within the record. */
  #fitted({ rows, state, options: { inDepth } }) {
    if (this.interpreter.active && this.#auto.time) return this.#auto.time; // it must not move between two clicks
    const key = inDepth ? "depth" : "time",
      seabeds = [],
      primaries = [];
    for (const row of rows) {
      placesOf(row, inDepth).forEach((place, index) => {
        const kind = row.picks[index][2];
        if (kind !== "multiple") (kind === "seabed" ? seabeds : primaries).push(place);
      });
      const fittedM = row.speeds.length > 2 && row.speeds.at(-1)[0];
      if (fittedM) primaries.push(inDepth ? fittedM : 1000 * echoTimeS(row.speeds, fittedM, row.offset_m));
    }
    const record = state.record_s?.map((timeS) => timeS * (inDepth ? 750 : 1000));
    if (!seabeds.length) return rows.length ? record : (this.#auto[key] ?? record);
    const top = quantile(seabeds, 0.01),
      deepest = quantile([...seabeds, ...primaries], 0.95);
    const length = record ? record[1] - record[0] : top,
      reach = Math.max(deepest - top, 0.25 * length);
    const wanted = [Math.max(top - 0.25 * reach, 0), deepest + 0.8 * reach];
    if (record && record[0] < top && deepest < record[1])
      wanted.splice(0, 2, Math.max(wanted[0], record[0]), Math.min(wanted[1], record[1]));
    return (this.#auto[key] = steady(this.#auto[key], wanted, 0.04));
  }

  #picture(name, panel, { view, state, options, rowTiles }, [top, bottom]) {
    const { plot } = panel,
      height = Math.min(Math.round(plot.height * devicePixelRatio), 1000),
      { inDepth } = options;
    const limits = state.columns[name],
      colours = limits?.[0] > 0 && ["Grey", "Polarity"].includes(options.colours) ? "Sea" : options.colours;
    const map = MAPS[colours],
      signed = Boolean(map.signed || limits),
      [loudDb, rangeDb] = limits ? [20 * Math.log10(2 * limits[1]), 0] : state.sections[name];
    const samples = ((bottom - top) / (inDepth ? 750 : 1000)) * state.rate_hz;
    const thin = limits ? 1 : 2 ** clamp(Math.floor(Math.log2(samples / height)), 0, 20);
    const look = {
      height,
      top,
      bottom,
      inDepth,
      signed,
      rangeDb,
      limits,
      topDb: loudDb - options.gainDb,
      rampDb: options.rampDb,
      shifted: Boolean(this.tiles.tools.flatten || this.tiles.tools.swell_pings),
    };
    look.linear = state.envelope; // a profiler has already compressed the range of its envelopes
    const mapKey = `${colours} ${theme.night}`;
    look.key = `${Object.values(look)} ${mapKey} ${options.smoothed} ${inDepth && this.tiles.key}`;
    if (!this.#maps.has(mapKey)) this.#maps.set(mapKey, pixelsOf(map));
    look.pixels = this.#maps.get(mapKey);

    const tiles = this.tiles.traces(view, name, thin, signed);
    for (const [index, tile] of tiles.entries()) paint(tile, rowTiles[index].columns, look);
    // Until all have come, what was there before stands in for them, so that zooming never flashes blank.
    const whole = tiles.every((tile) => tile.painted),
      shown = whole ? [] : [...panel.before];
    shown.push(...tiles.filter((tile) => tile.painted).map((tile) => ({ ...tile, top, bottom, inDepth })));
    if (whole) panel.before = shown;
    Object.assign(panel, { tiles, signed, loudDb, look, tell: IN_DEPTH[name] });

    // The tiles are joined before they are stretched, so that no seam shows.
    const { step } = view,
      start = Math.floor(view.first / step) - 1,
      strip = this.#strip;
    const end = Math.min(Math.ceil((view.first + view.span) / step) + 1, Math.ceil(view.pings / step));
    Object.assign(strip, { width: Math.max(end - Math.max(start, 0), 1), height });
    const joiner = strip.getContext("2d"),
      origin = Math.max(start, 0) * step,
      scale = height / (bottom - top);
    joiner.imageSmoothingEnabled = false;
    for (const tile of shown.filter((each) => each.inDepth === inDepth)) {
      const x = (tile.first - origin) / step,
        width = (COLUMNS * tile.step) / step;
      joiner.drawImage(tile.image, x, (tile.top - top) * scale, width, (tile.bottom - tile.top) * scale);
    }
    plot.within((pen) => {
      pen.imageSmoothingEnabled = view.span > 40;
      pen.drawImage(strip, plot.x(origin), plot.top, (strip.width * step * plot.width) / view.span, plot.height);
    });
    const absent = tiles.every((tile) => tile.columns.length && tile.columns.every((each) => !each.stepS));
    if (absent) plot.say("These traces were not kept");
  }

  /** @param {Plot} plot @param {Scene} scene */
  #annotate(name, plot, scene) {
    const { view, rows, options } = scene,
      apart = (plot.width * view.step) / view.span,
      seen = new Set(),
      names = new Map();
    plot.within((pen) => {
      const across = clamp(apart * 0.6, 1, 7),
        thick = apart > 3 ? 2 : 1.5;
      for (const row of rows) {
        const x = plot.x(row.at);
        if (options.horizons && name in IN_DEPTH) {
          row.media.forEach(({ top_m }, index) => {
            const kind = index ? "primary" : "seabed";
            seen.add(kind);
            pen.fillStyle = theme[kind];
            pen.fillRect(x - across / 2, plot.y(top_m) - thick / 2, across, thick);
          });
        } else if (options.horizons) {
          placesOf(row, options.inDepth).forEach((place, index) => {
            const kind = row.picks[index][2];
            if (kind === "multiple" && name === "primaries") return; // it has been taken out of these
            const [horizon, edited] = row.named[index] ?? [],
              colour = edited ? "mark" : kind;
            if (horizon && horizon !== "seabed" && !names.has(horizon) && x > plot.left)
              names.set(horizon, [x, plot.y(place)]);
            seen.add(colour);
            pen.fillStyle = theme[colour];
            pen.fillRect(x - across / 2, plot.y(place) - thick / 2, across, thick);
          });
        }
      }
    });
    plot.within(() => {
      for (const [horizon, [x, y]] of names) plot.label([[horizon]], x, y - 11);
      this.#crossings(name, plot, scene);
      this.interpreter.drawPending(plot, view.pointer);
    });
    for (const row of rows.filter((each) => each.flags_near.length)) {
      const flagged = (flags) => flags.some((flag) => row.flags_near.includes(flag));
      const fault = flagged(DAMAGE) ? "bad" : flagged(DOUBT) ? "warn" : flagged(["extrapolated"]) ? "faint" : null;
      if (!fault) continue;
      seen.add(fault);
      const from = Math.max(plot.x(row.index), plot.left),
        to = Math.min(plot.x(row.index + row.step), plot.left + plot.width);
      plot.pen.fillStyle = theme[fault];
      if (to > from) plot.pen.fillRect(from, 0, Math.max(to - from, 2), plot.top - 1);
    }
    drawCursors(plot, scene, true);
    pingAxis(plot, scene);
    const layered = rows.some((row) => row.speeds.length > 1);
    const axis = !options.inDepth
      ? "two-way time (ms)"
      : `depth (m), at ${layered ? "the estimated speeds" : "the water's speed"}`;
    plot.within(() => {
      const parts = [[CAPTIONS[name]], ...(plot.left && plot.width > 330 ? [[axis, theme.faint]] : [])];
      plot.label(parts, plot.left + 4, plot.top + 15);
      this.#colourBar(name, plot);
      const key = {
        seabed: "seabed",
        primary: "primary",
        multiple: "multiple",
        mark: "edited",
        warn: "no fit",
        bad: "damaged",
        faint: "extrapolated",
      };
      const legend = Object.keys(key)
        .filter((kind) => seen.has(kind))
        .map((kind) => [`▬ ${key[kind]}`, theme[kind]]);
      if (name === options.sections.at(options.sections.length > 1 ? -2 : 0))
        plot.label(legend, plot.left + plot.width - 4, plot.top + plot.height - 12, "right");
    });
    if (plot.left) plot.yAxis(false);
  }

  /** Each line that crosses, with a ring at each of its named picks. */
  #crossings(name, plot, { crossings, rowTiles, options }) {
    let freeFrom = -Infinity;
    for (const { row: index, line, picks } of crossings) {
      const row = columnAt(rowTiles, index),
        x = plot.x(index + 0.5),
        { pen } = plot;
      if (!row || x < plot.left) continue;
      plot.upright(index + 0.5, theme.accent, [6, 3]);
      if (x > freeFrom) {
        plot.label([[line, theme.accent]], x + 1, plot.top + plot.height - 50);
        freeFrom = x + pen.measureText(line).width + 12;
      }
      for (const [, timeS] of name in IN_DEPTH ? [] : picks) {
        pen.beginPath();
        pen.arc(x, plot.y(options.inDepth ? depthOf(row, timeS) : 1000 * (timeS - row.shift_s)), 4, 0, 2 * Math.PI);
        Object.assign(pen, { strokeStyle: theme.accent, lineWidth: 2 }).stroke();
      }
    }
  }

  #colourBar(name, plot) {
    const { look, tell } = this.#panels.get(name),
      { pen } = plot;
    if (!look || plot.width < 300) return;
    const { limits, signed, linear, rangeDb, pixels } = look,
      reflection = limits && (10 ** (look.topDb / 20) / 2).toPrecision(2);
    let ends = signed
      ? ["−0.5", "0.5 of the loudest"]
      : linear
        ? ["0", "1 of the loudest"]
        : [`−${rangeDb.toFixed(0)}`, "0 dB"];
    if (limits)
      ends =
        limits[0] > 0
          ? [tell(limits[0]).split(" ")[0], tell(limits[1])]
          : [`−${reflection}`, `${reflection} reflection`];
    const left = plot.left + plot.width - pen.measureText(ends[1]).width - 76,
      y = plot.top + 15;
    plot.label([[ends[0]]], left, y, "right");
    plot.label([[ends[1]]], left + 64, y);
    for (let step = 0; step < 64; step++) {
      pen.fillStyle = `rgb(${new Uint8Array(pixels.buffer, 16 * step, 3)})`;
      pen.fillRect(left + step, y - 8, 1.5, 16);
    }
  }

  #readOut({ view: { pointer }, rowTiles, options }) {
    const row = pointer && columnAt(rowTiles, pointer.index);
    if (!row) return;
    const parts = [`Ping ${row.ping}`],
      panel = [...this.#panels.values()].find((each) => each.plot === pointer.plot);
    if (panel?.tell) {
      const column = columnAt(panel.tiles, pointer.index),
        value = column && sampled(column, pointer.y, pointer.y, true);
      parts.push(`${pointer.y.toFixed(2)} m deep`, value && panel.tell(value));
    } else if (panel) {
      const timeS = options.inDepth ? timeOf(row, pointer.y) : pointer.y / 1000 + row.shift_s;
      const column = panel.tiles && columnAt(panel.tiles, pointer.index),
        value = column && sampled(column, timeS, timeS, false);
      if (timeS > 0) parts.push(`${(1000 * timeS).toFixed(2)} ms`, `${depthOf(row, timeS).toFixed(2)} m deep`);
      if (value)
        parts.push(`${((panel.signed ? 20 * Math.log10(Math.abs(value)) : value) - panel.loudDb).toFixed(1)} dB`);
    } else {
      parts.push(pointer.plot.readOut?.(row, pointer.y));
    }
    parts.push(
      row.along_track_m != null && `${row.along_track_m.toFixed(1)} m along`,
      clock(row.utc),
      position(row),
      row.flags.join(", "),
    );
    field("cursor").value = parts.filter(Boolean).join("  ·  ");
  }
}
