import {byId, el, get, show} from "./dom.js";
import {clock} from "./format.js";
import {deafPairs, showMatrix} from "./matrix.js";
import {showStatus, showSummary} from "./nodes.js";
import {refreshTree} from "./tree.js";

let status, deaf = [];

async function refreshStatus() {
  let problem;
  try {
    status = await get("status");
  } catch (error) {
    problem = error;
  }
  byId("offline").hidden = !problem;
  document.body.classList.toggle("stale", Boolean(problem));
  if (!problem) {
    showStatus(status);
    return showSummary(status, deaf);
  }
  // Old figures must never pass for live ones.
  const name = status?.node.name ?? "The node";
  const why = problem.name === "TimeoutError" ? "Requests time out: it may be frozen or cut off." : `The request failed (${problem.message}).`;
  document.title = `⚠ ${name} is not answering`;
  show("clock", "Not live");
  show("offline", el("strong", `${name} is not answering`),
    el("p", why, status && ` What follows is from ${clock(status.time)}.`, " Another node's page will show its verdict."));
}

async function refreshMatrix() {
  const rows = await get("matrix", 8000).catch(() => null);
  if (!rows || !status) return;
  deaf = deafPairs(rows, status);
  showMatrix(rows, status);
}

// Each part has its own loop, so that a slow one holds up no other.
async function repeat(period, refresh) {
  for (;;) {
    await refresh().catch(console.error);
    await new Promise(resolve => setTimeout(resolve, period));
  }
}

byId("failures").addEventListener("change", () => status && showStatus(status));
await refreshStatus();
repeat(1000, refreshStatus);
// A hidden tab keeps only its title current.
repeat(1000, async () => document.hidden || refreshMatrix());
repeat(2000, async () => document.hidden || refreshTree());
