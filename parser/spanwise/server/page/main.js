// The tabs, and the link that restores what is shown.
//
// A view has `restore(parameters)`, which shows what a link names, and `state()`, which is the reverse.

import { call } from "./api.js";
import { byId, showMessages } from "./dom.js";
import { GrammarView } from "./grammar.js";
import { MergesView } from "./merges.js";
import { ParseView } from "./parse.js";

const LINK_DELAY = 150; // Milliseconds. Safari refuses to change the address very often.

const { answer: models = [], error } = await call("models");
showMessages(byId("page-messages"), { error });

const views = {
  parse: new ParseView(models, onChange),
  grammar: new GrammarView(onChange),
  merges: new MergesView(models, onChange),
};
const names = Object.keys(views);
const started = new Set();
let current = null;
let linkTimer = null;

function updateLink() {
  clearTimeout(linkTimer);
  const entries = Object.entries({ view: current, ...views[current].state() });
  const stated = entries.filter(([, value]) => value !== null && value !== false);
  // A browser never sends the part after # to the server.
  history.replaceState(null, "", `#${new URLSearchParams(stated)}`);
}

function onChange() {
  clearTimeout(linkTimer);
  linkTimer = setTimeout(updateLink, LINK_DELAY);
}

function showView(name, parameters = null) {
  current = name;
  for (const other of names) {
    byId(other).hidden = other !== name;
    byId(`${other}-tab`).setAttribute("aria-selected", other === name);
    byId(`${other}-tab`).tabIndex = other === name ? 0 : -1;
  }
  if (parameters || !started.has(name)) views[name].restore(parameters ?? new URLSearchParams());
  started.add(name);
  onChange();
}

function followLink() {
  const parameters = new URLSearchParams(location.hash.slice(1));
  showView(names.includes(parameters.get("view")) ? parameters.get("view") : names[0], parameters);
}

async function copyLink() {
  updateLink();
  const button = byId("copy-link");
  try {
    await navigator.clipboard.writeText(location.href);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Copy link"), 1500);
  } catch {
    prompt("Copy this link:", location.href); // Plain HTTP has a clipboard only on loopback.
  }
}

for (const [place, name] of names.entries()) {
  byId(`${name}-tab`).addEventListener("click", () => showView(name));
  byId(`${name}-tab`).addEventListener("keydown", (event) => {
    const step = { ArrowLeft: names.length - 1, ArrowRight: 1 }[event.key];
    if (!step) return;
    showView(names[(place + step) % names.length]);
    byId(`${current}-tab`).focus();
  });
}
document.addEventListener("submit", (event) => event.preventDefault());
byId("copy-link").addEventListener("click", copyLink);
addEventListener("hashchange", followLink);
followLink();
