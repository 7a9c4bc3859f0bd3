// What this browser remembers. Where storage is forbidden, it lasts until the page is closed.

const PREFIX = "linkdrift.";
const STORES = ["sessionStorage", "localStorage"];
const chosen = new Map();

function attempt(action) {
  try {
    return action();
  } catch {
    return null;
  }
}

export function preference(name) {
  if (!chosen.has(name)) {
    chosen.set(name, STORES.map((store) => attempt(() => window[store].getItem(PREFIX + name))).find(Boolean));
  }
  return chosen.get(name);
}

/** An empty value forgets it. */
export function prefer(name, value, { lasting = true } = {}) {
  chosen.set(name, value);
  for (const store of STORES) attempt(() => window[store].removeItem(PREFIX + name));
  if (value) attempt(() => window[STORES[Number(lasting)]].setItem(PREFIX + name, value));
}
