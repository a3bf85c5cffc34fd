// Which part of the line is shown, and the gestures that move it. Row i takes up the stretch from i to i + 1.

import { clamp } from "./dom.js";

const LEAST_SPAN = 8,
  FIRST_SPAN = 80,
  LIVE_SPAN = 800,
  MOST_COLUMNS = 1000;

export class View {
  first = 0;
  span = FIRST_SPAN;
  pings = 0;
  following = true; // the newest ping
  fitted = "auto"; // or "whole", or null once the user has zoomed
  range = null; // of the sections' vertical axis, if the user has set one
  chosen = null; // a row, or null for the newest
  pointer = null; // {index, y, plot}

  get step() {
    return 2 ** Math.max(Math.ceil(Math.log2(this.span / MOST_COLUMNS)), 0);
  }

  get last() {
    return Math.max(this.pings - this.span, 0);
  }

  keepUp(pings, running) {
    this.pings = pings;
    this.running = running;
    this.widest = Math.max(pings, running ? FIRST_SPAN : 1);
    if (this.fitted) this.span = this.fitted === "auto" && running ? Math.min(this.widest, LIVE_SPAN) : this.widest;
    this.first = this.following ? this.last : clamp(this.first, 0, this.last);
  }

  moveTo(first) {
    this.first = clamp(first, 0, this.last);
    this.following = this.first >= this.last;
    if (!this.following) this.fitted = null;
  }

  /** About `at`; but a view that follows the ship goes on doing so, unless told where to zoom. */
  zoom(factor, at) {
    const span = clamp(this.span * factor, Math.min(LEAST_SPAN, this.widest), this.widest);
    at ??= this.following && this.running ? this.first + this.span : this.first + this.span / 2;
    const first = at - ((at - this.first) * span) / this.span;
    this.span = span;
    this.fitted = span === this.widest ? "whole" : null;
    this.moveTo(first + 1e-6);
  }

  show(index) {
    this.chosen = clamp(index, 0, this.pings - 1);
    if (index < this.first || index >= this.first + this.span) this.moveTo(index - this.span / 2);
  }

  follow(fitted = this.fitted) {
    Object.assign(this, { following: true, chosen: null, fitted });
    this.keepUp(this.pings, this.running);
  }
}

/** The wheel zooms along the line, or with Shift down the section; a drag moves; a click chooses a ping, unless `clicked` takes it. */
export function addGestures(plot, view, changed, vertical, clicked = (_) => false) {
  const { canvas } = plot;
  let drag = null;
  const place = (event) => ({ index: plot.xAt(event.offsetX), y: plot.yAt(event.offsetY), plot });
  const on = (type, act) =>
    canvas.addEventListener(
      type,
      (event) => {
        act(event);
        changed();
      },
      { passive: false },
    );

  on("wheel", (event) => {
    event.preventDefault();
    const { index, y } = place(event),
      turned = (event.deltaY || event.deltaX) * (event.deltaMode ? 30 : 1);
    const factor = Math.exp(clamp(turned, -200, 200) / 400);
    if (vertical && (event.shiftKey || event.offsetX < plot.left)) {
      const range = [plot.yRange[1], plot.yRange[0]].map((end) => y + (end - y) * factor);
      if (range[1] - range[0] > 0.02 && range[1] - range[0] < 1e5) view.range = range;
    } else if (!event.shiftKey && Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
      view.moveTo(view.first + (event.deltaX * view.span) / plot.width);
    } else {
      view.zoom(factor, index);
    }
  });
  on("pointerdown", (event) => {
    drag = { x: event.clientX, y: event.clientY, first: view.first, range: [plot.yRange[1], plot.yRange[0]] };
    canvas.setPointerCapture(event.pointerId);
  });
  on("pointermove", (event) => {
    view.pointer = place(event);
    if (!drag) return;
    const across = event.clientX - drag.x,
      down = event.clientY - drag.y;
    drag.moved ||= Math.hypot(across, down) > 4;
    drag.upright ||= vertical && Math.abs(down) > 20;
    if (drag.moved) view.moveTo(drag.first - (across * view.span) / plot.width);
    if (drag.upright)
      view.range = drag.range.map((end) => end - (down * (drag.range[1] - drag.range[0])) / plot.height);
  });
  on("pointerup", (event) => {
    const { index } = place(event);
    if (drag && !drag.moved && index >= view.first && index < view.pings && !clicked(place(event)))
      view.chosen = Math.floor(index);
    drag = null;
  });
  on("pointercancel", () => (drag = null));
  on("pointerleave", () => (view.pointer = null));
  on("dblclick", () => {
    view.range = null;
    view.follow("auto");
  });
}
