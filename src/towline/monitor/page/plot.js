// A canvas with axes.

import { theme } from "./colours.js";

export function ticks(low, high, count, least = 0) {
  [low, high] = [Math.min(low, high), Math.max(low, high)];
  const rough = Math.max((high - low) / Math.max(count, 1), least),
    power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999),
    found = [];
  for (let n = Math.ceil(low / step); n * step <= high && found.length < 60; n++)
    found.push(+(n * step).toPrecision(12));
  return found;
}

const brief = (value) => (Math.abs(value) >= 1e5 ? `${+(value / 1e6).toPrecision(6)}M` : String(value));

export class Plot {
  xRange = [0, 1];
  yRange = [0, 1]; // at the bottom, and at the top
  left = 0;
  top = 0;
  width = 0;
  height = 0;
  /** @type {(row: Row, y: number) => string} What to say of the place under the cursor. */
  readOut;
  /** @type {number[]} Its last range, for `steady`. */
  limits;

  constructor(canvas, changed) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    new ResizeObserver(([{ contentRect }]) => {
      this.size = [contentRect.width, contentRect.height];
      changed();
    }).observe(canvas);
  }

  /** Clears it. False if it has no room. */
  begin({ left = 48, right = 6, top = 4, bottom = 18 } = {}) {
    const [width, height] = this.size ?? [0, 0],
      { canvas, pen } = this,
      ratio = devicePixelRatio;
    Object.assign(this, { left, top, width: width - left - right, height: height - top - bottom });
    const pixels = { width: Math.round(width * ratio), height: Math.round(height * ratio) };
    if (canvas.width !== pixels.width || canvas.height !== pixels.height || !this.ready) {
      Object.assign(canvas, pixels);
      pen.font = "11px system-ui, sans-serif";
      this.ready = true;
    }
    pen.setTransform(ratio, 0, 0, ratio, 0, 0);
    pen.clearRect(0, 0, width, height);
    return this.width > 8 && this.height > 8;
  }

  x = (value) => this.left + ((value - this.xRange[0]) / (this.xRange[1] - this.xRange[0])) * this.width;
  y = (value) => this.top + ((this.yRange[1] - value) / (this.yRange[1] - this.yRange[0])) * this.height;
  xAt = (pixel) => this.xRange[0] + ((pixel - this.left) / this.width) * (this.xRange[1] - this.xRange[0]);
  yAt = (pixel) => this.yRange[1] - ((pixel - this.top) / this.height) * (this.yRange[1] - this.yRange[0]);

  within(draw) {
    const { pen } = this;
    pen.save();
    pen.beginPath();
    pen.rect(this.left, this.top, this.width, this.height);
    pen.clip();
    draw(pen);
    pen.restore();
  }

  text(words, x, y, align = "left", colour = theme.faint) {
    Object.assign(this.pen, { fillStyle: colour, textAlign: align, textBaseline: "middle" });
    this.pen.fillText(words, x, y);
  }

  /** Words in several colours, on a plate that keeps them legible over a picture. */
  label(parts, x, y, align = "left") {
    const { pen } = this,
      widths = parts.map(([words]) => pen.measureText(words).width + 8);
    const total = widths.reduce((sum, width) => sum + width, 0);
    x -= total * { left: 0, center: 0.5, right: 1 }[align];
    Object.assign(pen, { fillStyle: theme.card, globalAlpha: 0.85 });
    pen.fillRect(x, y - 8, total, 16);
    pen.globalAlpha = 1;
    parts.forEach(([words, colour], index) => {
      this.text(words, x + 4, y, "left", colour ?? theme.ink);
      x += widths[index];
    });
  }

  say(words) {
    this.text(words, (this.left + this.width) / 2, this.top + this.height / 2, "center");
  }

  /** Through points in pixels; a null breaks the line. */
  line(points, colour, width = 1, dashes = []) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "bevel" });
    pen.setLineDash(dashes);
    pen.beginPath();
    points.forEach((point, index) => {
      if (!point) return;
      const lone = points[index - 1] || points[index + 1] ? 0 : 1; // and drawn as a dash, so that it shows
      if (!points[index - 1]) pen.moveTo(point[0] - lone, point[1]);
      pen.lineTo(point[0] + lone, point[1]);
    });
    pen.stroke();
    pen.setLineDash([]);
  }

  /** Between the last two heights of each [x, y, y, y]; a null breaks it. */
  band(points, colour, opacity) {
    const { pen } = this;
    Object.assign(pen, { fillStyle: colour, globalAlpha: opacity });
    pen.beginPath();
    let run = [];
    for (const point of [...points, null]) {
      if (point) {
        run.push(point);
      } else if (run.length) {
        if (run.length === 1) run = [-1, 1].map((side) => [run[0][0] + side, ...run[0].slice(1)]);
        pen.moveTo(run[0][0], run[0][2]);
        for (const each of run) pen.lineTo(each[0], each[2]);
        for (const each of run.reverse()) pen.lineTo(each[0], each[3]);
        run = [];
      }
    }
    pen.fill();
    pen.globalAlpha = 1;
  }

  upright(value, colour, dashes) {
    const x = Math.round(this.x(value)) + 0.5;
    this.line(
      [
        [x, this.top],
        [x, this.top + this.height],
      ],
      colour,
      1,
      dashes,
    );
  }

  frame() {
    Object.assign(this.pen, { strokeStyle: theme.rule, lineWidth: 1 });
    this.pen.strokeRect(this.left + 0.5, this.top + 0.5, Math.round(this.width) - 1, Math.round(this.height) - 1);
  }

  yAxis(grid = true) {
    const tries = [this.height / 36, 3, 4.5, 7].map((count) =>
      ticks(...this.yRange, count).filter((value) => this.y(value) > 4 && this.y(value) < this.size[1] - 4),
    );
    const values = tries.find((each) => each.length > 1) ?? [],
      crowded = values.length > 2 && this.height / values.length < 16;
    for (const value of values.filter((_, index) => !crowded || index % 2 === 0)) {
      const y = Math.round(this.y(value)) + 0.5;
      this.text(brief(value), this.left - 5, y, "right");
      this.line(
        [
          [this.left - 3, y],
          [this.left + (grid ? this.width : 0), y],
        ],
        theme.rule,
      );
    }
  }

  /** `name` stands at its left end. A tick at `value` is drawn at `place(value)`. */
  xAxis(name, values = ticks(...this.xRange, this.width / 60), place = (value) => value) {
    const y = this.top + this.height,
      nameEnd = Math.max(this.pen.measureText(name).width, this.left - 12);
    this.text(name, nameEnd, y + 11, "right");
    for (const value of values) {
      const x = Math.round(this.x(place(value))) + 0.5,
        half = this.pen.measureText(value).width / 2;
      if (x < this.left || x > this.left + this.width + 1) continue;
      this.line(
        [
          [x, y],
          [x, y + 4],
        ],
        theme.faint,
      );
      if (x - half > nameEnd + 4 && x + half < this.size[0]) this.text(value, x, y + 11, "center");
    }
  }
}
