// Asks the gateway who may see the console, and shows the console or the page that stands before it.

import { admin, session } from "./lib/api.js";
import { signIn, switchedOff, unreachable } from "./pages/sign-in/index.js";
import { shell } from "./shell.js";

let showing = new AbortController();

function show(view) {
  showing.abort();
  showing = new AbortController();
  document.title = "gemini-gateway";
  document.body.replaceChildren();
  view(showing.signal);
}

function showGate(gate) {
  show(() => document.body.append(gate));
  gate.querySelector("input, button")?.focus();
}

async function enter() {
  const status = await admin("status");
  show((signal) => shell(status, signal));
}

async function start() {
  try {
    await enter();
  } catch (error) {
    if (error.code === "admin_off") showGate(switchedOff(start));
    else if (error.status === 401 || (error.status === 403 && session.key)) session.end();
    else showGate(unreachable(error, start));
  }
}

session.onEnd = (reason) => showGate(signIn(enter, reason));
start();
