// The public API. Views say what they need with `watch`, and are drawn again when it comes.

import { query } from "./address.js";
import { preference } from "./preferences.js";
import { SECOND } from "./time.js";

const REFRESH = 5 * SECOND;
const TIMEOUT = 60 * SECOND;
const AFTER_A_REFUSAL = 60 * SECOND; // the service counts refusals, and a page left signed out should not swell them
const REST = 5; // a slow question is left for this many times its own length, so that no page can load the service

const slots = new Map();
let generation = 0;

export class ApiError extends Error {
  /** A status of 0 means that nothing answered. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export function isRefusal(error) {
  return error?.status === 401 || error?.status === 403;
}

export function repaint() {
  window.dispatchEvent(new Event("repaint"));
}

function send(path, { method = "GET", body, token = preference("token"), timeout = TIMEOUT } = {}) {
  const headers = {
    ...(token && { Authorization: `Bearer ${token}` }),
    ...(body && { "Content-Type": "application/json" }),
  };
  const options = { method, headers, body: body && JSON.stringify(body), signal: AbortSignal.timeout(timeout) };
  return fetch(`api/v1/${path}`, options).catch(() => {
    throw new ApiError(0, "the service does not answer");
  });
}

export async function request(path, options) {
  return answerOf(await send(path, options));
}

/** An answer that is not JSON, as a blob. A plain link to it could not carry the token. */
export async function requestFile(path) {
  const response = await send(path);
  return response.ok ? response.blob() : answerOf(response);
}

async function answerOf(response) {
  if (response.status === 204) return null;
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  // Every refusal of our own has a detail. Anything else is a proxy speaking for a service that is gone.
  if (typeof answer?.detail === "string") throw new ApiError(response.status, answer.detail);
  throw new ApiError(0, `the answer was HTTP ${response.status}, and not from linkdrift's API`);
}

/**
 * The latest answer under this name, as `{data, error, current, time}`; it is asked for again when due.
 * The last answer stays until the next has come, and a name has one request at a time, which paces typing too.
 */
export function watch(name, path, parameters = {}, { every = REFRESH, timeout } = {}) {
  if (!slots.has(name)) slots.set(name, {});
  const slot = slots.get(name);
  const url = path + query(parameters);
  const due = slot.url !== url || slot.generation !== generation || performance.now() >= slot.next;
  if (due && !slot.busy) load(slot, url, every, timeout);
  slot.wanted = true;
  return { data: slot.data, error: slot.url === url && slot.error, current: slot.url === url, time: slot.time };
}

async function load(slot, url, every, timeout) {
  const started = performance.now();
  Object.assign(slot, { busy: true, generation });
  try {
    Object.assign(slot, { data: await request(url, { timeout }), error: null, time: Date.now() });
  } catch (error) {
    // A passing failure leaves the last answer on show, if it answers the same question.
    if (slot.url !== url || (error.status && error.status < 500)) slot.data = undefined;
    slot.error = error;
  }
  const retry = isRefusal(slot.error) ? AFTER_A_REFUSAL : Math.min(every, REFRESH);
  const pause = slot.error ? retry : Math.max(every, REST * (performance.now() - started));
  Object.assign(slot, { busy: false, url, next: performance.now() + pause });
  repaint();
}

/** Ask for everything again, after a change. */
export function refresh() {
  generation += 1;
  repaint();
}

/** Drop the answers that nothing has watched since the last call. */
export function sweep() {
  for (const [name, slot] of slots) {
    if (!slot.wanted) slots.delete(name);
    slot.wanted = false;
  }
}

export function isLoading() {
  return [...slots.values()].some((slot) => slot.busy && !slot.url);
}
