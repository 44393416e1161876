// Talks to the server. Addresses are relative, so the pages work under a proxy's prefix.

const TOKEN = "drover-token";

/** Kept for this tab only, and never put into an address. */
export const token = {
  get: () => sessionStorage.getItem(TOKEN),
  set: (/** @type {string} */ value) => sessionStorage.setItem(TOKEN, value),
  forget: () => sessionStorage.removeItem(TOKEN),
};

export class ApiError extends Error {
  /**
   * @param {string} detail
   * @param {number} status 0 if there was no answer.
   * @param {string} pointer
   */
  constructor(detail, status, pointer = "") {
    super(detail);
    this.status = status;
    this.pointer = pointer;
  }

  /** Whether the server may only be restarting, or busy. */
  get mayPass() {
    return this.status === 0 || this.status >= 500;
  }
}

/** @param {string[]} parts */
export function route(...parts) {
  return `v1/${parts.map(encodeURIComponent).join("/")}`;
}

/** An idempotency key. `crypto.randomUUID` is missing where the page comes over plain HTTP from another machine. */
export function newKey() {
  return crypto.getRandomValues(new Uint32Array(4)).join("-");
}

/** @typedef {{method?: string, body?: unknown, headers?: Record<string, string>, signal?: AbortSignal}} Options */

/**
 * @param {string} path
 * @param {Options} options A body that is a string or a file is sent as it is.
 */
export async function send(path, { body, method = body ? "POST" : "GET", headers = {}, signal } = {}) {
  const secret = token.get();
  const response = await fetch(path, {
    method,
    signal,
    cache: "no-store",
    body: typeof body === "string" || body instanceof Blob ? body : JSON.stringify(body),
    headers: { ...headers, ...(secret && { Authorization: `Bearer ${secret}` }) },
  }).catch(() => {
    throw new ApiError("The server does not answer. Check that it is running.", 0);
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => null);
  const detail = problem?.detail ?? `The server answered ${response.status}.`;
  throw new ApiError(detail, response.status, problem?.pointer ?? "");
}

/**
 * @param {string} path
 * @param {Options} [options]
 * @returns {Promise<any>}
 */
export async function json(path, options) {
  return (await send(path, options)).json();
}

/**
 * Resolves early if `signal` aborts.
 * @param {number} milliseconds
 * @param {AbortSignal} signal
 */
export function pause(milliseconds, signal) {
  return new Promise((resolve) => {
    const end = () => {
      clearTimeout(timer);
      signal.removeEventListener("abort", end);
      resolve(undefined);
    };
    const timer = setTimeout(end, milliseconds);
    signal.addEventListener("abort", end);
  });
}

/** @param {Job} job */
export function hasEnded({ status }) {
  return status !== "queued" && status !== "running";
}

/**
 * Follows a job to its end, across restarts of the server. EventSource cannot send a token.
 * @param {string} id
 * @param {AbortSignal} signal
 * @param {Record<string, (data: any) => void>} listeners By event, and `connected` with true or false.
 */
export async function follow(id, signal, listeners) {
  let lastId = "0";
  while (!signal.aborted) {
    try {
      const headers = { "Last-Event-ID": lastId };
      const response = await send(`${route("jobs", id, "events")}?particles=true`, { headers, signal });
      listeners.connected(true);
      for await (const event of events(response)) {
        const data = JSON.parse(event.data);
        lastId = event.id ?? lastId;
        listeners[event.event]?.(data);
        if (event.event === "job" && hasEnded(data)) return;
      }
    } catch (error) {
      if (!(error instanceof ApiError && error.mayPass)) throw error;
    }
    if (!signal.aborted) listeners.connected(false);
    await pause(1000, signal);
  }
}

/**
 * The server-sent events of a response, until it ends or breaks off.
 * @param {Response} response
 */
async function* events(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (;;) {
    const chunk = await reader?.read().catch(() => null);
    if (!chunk || chunk.done) return;
    const blocks = (rest + chunk.value).split("\n\n");
    rest = blocks.pop() ?? "";
    for (const block of blocks) {
      const fields = block.split("\n").map((line) => /^(\w*): ?(.*)$/s.exec(line)?.slice(1) ?? ["", ""]);
      /** @type {Record<string, string>} */
      const event = Object.fromEntries(fields);
      if (event.data) yield event;
    }
  }
}
