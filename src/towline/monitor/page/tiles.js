// The line in tiles of a fixed number of columns, one for every `step` pings. Only what is in view is fetched and only
// so much is kept, so neither the length of the line nor the hours that the page has been open slow it.

import { get, getBytes } from "./api.js";

export const COLUMNS = 128;
const MOST_TILES = 160,
  MOST_BYTES = 120e6,
  MOST_ASKING = 4,
  RETRY_MS = 1000;

export class Tiles {
  #held = new Map();
  #asking = 0;
  pings = 0;
  edits = 0; // the revision of the horizons
  tools = {};

  constructor(changed, failed) {
    this.changed = changed;
    this.failed = failed;
  }

  /** Changes whenever what has been fetched no longer holds. */
  get key() {
    return `${this.edits} ${JSON.stringify(this.tools)}`;
  }

  get busy() {
    return this.#asking > 0;
  }

  /** Each column is a line of the estimates, with its picks and media. */
  rows(view, smoothed) {
    return this.#covering(view, `rows ${smoothed} ${this.key}`, (wanted) =>
      get("rows", { ...wanted, smoothed, ...this.tools }),
    );
  }

  /** Each column is a trace: its first time, time step, scale, offset and samples. */
  traces(view, name, thin, signed) {
    const load = async (wanted) =>
      columnsOf(await getBytes("section", { ...wanted, name, thin, signed, ...this.tools }));
    return this.#covering(view, `${name} ${thin} ${signed} ${Object.keys(this.tools).length && this.key}`, load);
  }

  #covering({ first, span, step }, kind, load) {
    const width = COLUMNS * step,
      found = [];
    for (
      let index = Math.max(Math.floor(first / width), 0);
      index * width < Math.min(first + span + step, this.pings);
      index++
    ) {
      const key = `${kind} ${step} ${index}`;
      const tile = this.#held.get(key) ?? { first: index * width, step, columns: [], bytes: 0, notBeforeMs: 0 };
      this.#held.delete(key); // a Map keeps its order, so the first is the longest unused
      this.#held.set(key, tile);
      tile.lacking = Math.min(COLUMNS, Math.ceil((this.pings - tile.first) / step)) - tile.columns.length;
      if (tile.lacking > 0) this.#extend(tile, load);
      found.push(tile);
    }
    return found;
  }

  async #extend(tile, load) {
    if (tile.asking || this.#asking >= MOST_ASKING || performance.now() < tile.notBeforeMs) return;
    tile.asking = true;
    this.#asking++;
    try {
      const columns = await load({
        first: tile.first + tile.columns.length * tile.step,
        step: tile.step,
        count: tile.lacking,
      });
      tile.columns.push(...columns);
      tile.bytes += columns.reduce((sum, column) => sum + (column.samples?.byteLength ?? 0), 0);
      if (!columns.length) throw new Error("not yet written");
      this.#forget();
    } catch (error) {
      tile.notBeforeMs = performance.now() + RETRY_MS;
      setTimeout(this.changed, RETRY_MS + 20);
      this.failed(error);
    }
    tile.asking = false;
    this.#asking--;
    this.changed();
  }

  #forget() {
    let bytes = 0;
    for (const tile of this.#held.values()) bytes += tile.bytes;
    for (const [key, tile] of this.#held) {
      if (this.#held.size <= MOST_TILES / 3 || (this.#held.size <= MOST_TILES && bytes <= MOST_BYTES)) break;
      this.#held.delete(key);
      bytes -= tile.bytes;
    }
  }
}

function columnsOf(buffer) {
  const [count, length] = new Float64Array(buffer, 0, 2),
    heads = new Float64Array(buffer, 16, 4 * count);
  return Array.from({ length: count }, (_, column) => {
    const [startS, stepS, scale, offsetM] = heads.subarray(4 * column, 4 * column + 4);
    const samples = new Int16Array(buffer, 16 + 32 * count + 2 * length * column, stepS ? length : 0);
    return { startS, stepS, scale, offsetM, samples };
  });
}

/** The column that stands for row `index`, if it has come. */
export function columnAt(tiles, index) {
  const tile = tiles.find((each) => index >= each.first && index < each.first + COLUMNS * each.step);
  return tile?.columns[Math.floor((index - tile.first) / tile.step)];
}

/** The rows that are in view, each with the place `at` which it is drawn. */
export function rowsInView(tiles, { first, span }) {
  const found = [];
  for (const { first: start, step, columns } of tiles) {
    columns.forEach((row, column) => {
      Object.assign(row, { index: start + column * step, at: start + (column + 0.5) * step, step });
      if (row.at + step > first && row.at - step < first + span) found.push(row);
    });
  }
  return found;
}
