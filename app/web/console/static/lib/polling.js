export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

const PAUSE_MS = 5000;
const SLOW_MS = 5000;
const PATIENCE_MS = 60_000;
const NO_ANSWER = new Error("The gateway is not answering.");

/**
 * Runs `load` now, and again while the page is in view. Gives a function that runs it at once.
 *
 * `load` is handed a signal for its requests. It aborts when a newer run begins, so that a late answer cannot replace
 * a newer one. A slow run is shown as a problem while it goes on, since a gateway that hangs looks like one with no news.
 */
export function poll(load, problem, signal) {
  let running = new AbortController();
  let timer;

  async function refresh() {
    if (signal.aborted) return;
    clearTimeout(timer);
    running.abort();
    const run = (running = new AbortController());
    const timeout = AbortSignal.timeout(PATIENCE_MS);
    const isCurrent = () => !signal.aborted && !run.signal.aborted;
    const slow = setTimeout(() => isCurrent() && problem.show(NO_ANSWER), SLOW_MS);
    let failure = null;
    try {
      await load(AbortSignal.any([signal, run.signal, timeout]));
    } catch (error) {
      failure = timeout.aborted ? NO_ANSWER : error;
    }
    clearTimeout(slow);
    if (!isCurrent()) return;
    if (failure) problem.show(failure);
    else problem.clear();
    timer = setTimeout(refreshIfSeen, PAUSE_MS);
  }

  function refreshIfSeen() {
    if (!document.hidden) refresh();
  }

  document.addEventListener("visibilitychange", refreshIfSeen, { signal });
  refresh();
  return refresh;
}
