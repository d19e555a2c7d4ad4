// Follows one of the gateway's live feeds through restarts and silences, and says truly whether it is following.

import { adminResponse } from "./api.js";
import { events } from "./events.js";
import { sleep } from "./polling.js";

const PAUSE_MS = 2000;
// The gateway sends a comment every two seconds, so a longer silence means that it hangs or is cut off.
const SILENCE_MS = 7000;

// A browser has six connections to a host for all its tabs. So only the tab that was used last streams, and the
// others poll. Web Locks could choose that tab, but pages on plain HTTP do not have them.
const otherTabs = new BroadcastChannel("live feed");

/** Runs `work` with a signal that aborts when the gateway is silent for too long. `work` reports signs of life. */
async function unlessSilent(work, signal) {
  const ending = new AbortController();
  let timer;
  function heard() {
    clearTimeout(timer);
    timer = setTimeout(() => ending.abort(), SILENCE_MS);
  }
  heard();
  try {
    return await work(AbortSignal.any([signal, ending.signal]), heard);
  } catch (error) {
    throw ending.signal.aborted ? new Error("The gateway does not answer.") : error;
  } finally {
    clearTimeout(timer);
    ending.abort();
  }
}

/** Whether the gateway refused the question itself, so that asking again is of no use. */
export const isRefusal = (error) => error.status >= 400 && error.status < 500;

/** Runs `load` until it succeeds or is refused, and hands each failure to `onProblem`. Tells whether it succeeded. */
export async function untilAnswered(load, onProblem, signal) {
  while (!signal.aborted) {
    try {
      await unlessSilent(load, signal);
      return true;
    } catch (error) {
      if (!signal.aborted) onProblem(error);
      if (isRefusal(error)) break;
    }
    await sleep(PAUSE_MS);
  }
  return false;
}

/**
 * Follows the admin feed at `path` while the tab is in view.
 * @param {string} path
 * @param {object} reader
 * @param {(signal: AbortSignal) => Promise<void>} reader.catchUp Fetches what the feed did not bring.
 * @param {(item: any) => void} reader.onItem
 * @param {() => void} reader.onLive
 * @param {(error: any) => void} reader.onProblem
 * @param {AbortSignal} signal
 */
export async function follow(path, { catchUp, onItem, onLive, onProblem }, signal) {
  let turn = new AbortController();

  function takeTurn() {
    if (document.hidden) return turn.abort();
    otherTabs.postMessage("taken");
    if (turn.signal.aborted) turn = new AbortController();
  }

  async function poll(connection) {
    await catchUp(connection);
    onLive();
  }

  async function stream(connection, heard) {
    const streaming = AbortSignal.any([connection, turn.signal]);
    try {
      // The feed opens first, so that nothing falls between it and the catching up.
      const response = await adminResponse(path, { signal: streaming });
      await poll(connection);
      for await (const { data } of events(response)) {
        heard();
        if (data) onItem(JSON.parse(data));
      }
    } catch (error) {
      // Polling carries on after the stream has ended, or has been refused. It shows whether anything is wrong.
      if (connection.aborted) throw error;
    }
    heard();
    await poll(connection);
  }

  otherTabs.addEventListener("message", () => turn.abort(), { signal });
  document.addEventListener("visibilitychange", takeTurn, { signal });
  addEventListener("focus", takeTurn, { signal });
  takeTurn();
  const read = (connection, heard) => (turn.signal.aborted ? poll(connection) : stream(connection, heard));
  while (!signal.aborted) {
    if (!document.hidden && !(await untilAnswered(read, onProblem, signal))) return;
    await sleep(PAUSE_MS);
  }
}
