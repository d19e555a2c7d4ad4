// Calls the gateway. The admin key lives in this tab's session storage, and travels only in a header.

/** The gateway's address as this browser reaches it, with any prefix and a closing slash. */
export const ROOT = new URL(".", location.origin + location.pathname).href;
const STORED_KEY = `admin key for ${ROOT}`;
const STORED_WORK = `work for ${ROOT}`;

export class ApiError extends Error {
  constructor(message, status = 0, code = null) {
    super(message);
    Object.assign(this, { status, code });
  }
}

/** A browser that blocks storage throws. The key then lasts until the page is reloaded. */
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

export const session = {
  key: withStorage((storage) => storage.getItem(STORED_KEY)),
  onEnd: null,
  /** Aborted at sign-out, for work that outlasts a visit to its page. */
  ending: new AbortController(),
  /** Keeps a value over a reload, until sign-out. Tells whether there was room for it. */
  keep(name, value) {
    return withStorage((storage) => {
      storage.removeItem(`${STORED_WORK} ${name}`);
      storage.setItem(`${STORED_WORK} ${name}`, JSON.stringify(value));
      return true;
    });
  },
  kept: (name) => withStorage((storage) => JSON.parse(storage.getItem(`${STORED_WORK} ${name}`))),
  begin(key) {
    this.key = key;
    withStorage((storage) => storage.setItem(STORED_KEY, key));
  },
  end(reason) {
    this.key = null;
    this.ending.abort();
    this.ending = new AbortController();
    // A page keeps its place as it goes, so the storage is emptied last.
    this.onEnd(reason);
    withStorage((storage) => {
      const work = Object.keys(storage).filter((name) => name.startsWith(`${STORED_WORK} `));
      for (const name of [STORED_KEY, ...work]) storage.removeItem(name);
    });
  },
};

/**
 * Gives the response if it is a success, and otherwise throws the gateway's own message.
 * @param {string} path
 * @param {{ method?: string, body?: object, key?: string, signal?: AbortSignal }} [options]
 */
export async function send(path, { method = "GET", body, key = session.key, signal } = {}) {
  if (key && !/^[ -~]+$/.test(key)) throw new ApiError("That key holds characters that no key has.");
  /** @type {Record<string, string>} */
  const headers = {};
  if (key) headers.authorization = `Bearer ${key}`;
  if (body) headers["content-type"] = "application/json";
  let response;
  try {
    response = await fetch(ROOT + path, { method, headers, body: body && JSON.stringify(body), signal });
  } catch (error) {
    throw signal?.aborted ? error : new ApiError("The gateway cannot be reached.");
  }
  if (response.ok) return response;
  const { message, code } = (await response.json().catch(() => null))?.error ?? {};
  const error = new ApiError(message ?? `The reply had status ${response.status}.`, response.status, code);
  throw Object.assign(error, { requestId: response.headers.get("x-request-id") });
}

export async function adminResponse(path, options) {
  try {
    return await send(`admin/${path}`, options);
  } catch (error) {
    if (error.status === 401 && session.key) session.end("The admin key has changed. Sign in again.");
    throw error;
  }
}

export const admin = async (path, options) => (await adminResponse(path, options)).json();

export const adminList = async (path, options) => (await admin(path, options)).data;
