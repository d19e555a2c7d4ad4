export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

const PAUSE_MS = 5000;

/** Runs `load` now, and again while the page is in view. Gives a function that runs it at once. */
export function poll(load, problem, signal) {
  async function refresh() {
    try {
      await load();
      problem.clear();
    } catch (error) {
      if (!signal.aborted) problem.show(error);
    }
  }

  async function repeat() {
    await refresh();
    await sleep(PAUSE_MS);
    while (!signal.aborted) {
      if (!document.hidden) await refresh();
      await sleep(PAUSE_MS);
    }
  }

  repeat();
  return refresh;
}
