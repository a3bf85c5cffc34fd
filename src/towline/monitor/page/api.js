// Requests to the monitor's server.

const PATIENCE_MS = 8000;

export class Refusal extends Error {}

async function ask(path, options) {
  const response = await fetch(`api/${path}`, { signal: AbortSignal.timeout(PATIENCE_MS), ...options });
  if (response.ok) return response;
  const told = await response.json().catch(() => ({ text: `The monitor failed (${response.status}).` }));
  throw new Refusal(told.text);
}

/** A value of true is a bare flag, and false leaves it out. */
function query(name, values) {
  return `${name}?${new URLSearchParams(Object.entries(values).filter(([, value]) => value !== false))}`;
}

export const get = async (name, values = {}) => (await ask(query(name, values))).json();

export const getBytes = async (name, values) => (await ask(query(name, values))).arrayBuffer();

export async function post(name, token, body) {
  const options = { method: "POST", headers: { "X-Towline-Token": token }, body: JSON.stringify(body) };
  return (await (await ask(name, options)).json()).text;
}
