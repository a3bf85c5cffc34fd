// Text reaches the page only as text nodes, so a file's name or a mark can never be markup.

export const $ = (id) => document.getElementById(id);

/** An input, a select, an output or a button. */
export const field = (id) => /** @type {HTMLInputElement} */ ($(id));

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 */
export function make(tag, className = "", ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

const shown = new WeakMap();

/** Rebuilds `element` only when `data` have changed, so that clicks and selections in it survive. */
export function fill(element, data, build) {
  const key = JSON.stringify(data);
  if (shown.get(element) === key) return;
  shown.set(element, key);
  element.replaceChildren(...build(data));
}

export const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

/** Both to the sigma's second digit. */
export function withError(value, sigma) {
  if (!(sigma > 0)) return String(+value.toPrecision(5));
  const decimals = Math.min(1 - Math.floor(Math.log10(sigma)), 9),
    unit = 10 ** Math.max(-decimals, 0),
    shown = (each) => (decimals < 0 ? Math.round(each / unit) * unit : each).toFixed(Math.max(decimals, 0));
  return `${shown(value)} ± ${shown(sigma)}`;
}

/** @param {Partial<Row>} row */
export function position(row) {
  const degrees = (value, signs) => `${Math.abs(value).toFixed(5)}° ${signs[+(value < 0)]}`;
  if (row.latitude_deg != null) return `${degrees(row.latitude_deg, "NS")}  ${degrees(row.longitude_deg, "EW")}`;
  return row.easting_m == null ? null : `${row.easting_m.toFixed(1)} E  ${row.northing_m.toFixed(1)} N`;
}

export const clock = (utc) => utc?.slice(11, 19);

export function remembered(name, otherwise) {
  try {
    return JSON.parse(localStorage.getItem(name)) ?? otherwise;
  } catch {
    return otherwise;
  }
}

export function remember(name, value) {
  try {
    localStorage.setItem(name, JSON.stringify(value));
  } catch {
    // Storage is turned off; the choice then lasts until the page is closed.
  }
}
