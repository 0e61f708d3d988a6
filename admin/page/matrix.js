import {el, show} from "./dom.js";
import {byName, plural, rtt} from "./format.js";

const hears = view => view && view.state !== "unreachable";

// deafPairs lists the breaks between nodes that both gave their view.
export function deafPairs(rows, {peers}) {
  const up = new Set(peers.filter(p => p.state === "up").map(p => p.name));
  const answered = rows.filter(row => !row.error && up.has(row.node));
  return answered.flatMap(a => answered.filter(b => a !== b && !hears(a.hears?.[b.node])).map(b => [a.node, b.node]));
}

export function showMatrix(rows, {peers}) {
  const views = new Map(rows.map(row => [row.node, {error: row.error, hears: new Map(Object.entries(row.hears ?? {}))}]));
  const known = new Set([...views.keys(), ...peers.filter(p => p.state !== "left").map(p => p.name)]);
  for (const view of views.values()) for (const name of view.hears.keys()) known.add(name);
  const names = [...known].sort(byName), dense = names.length > 7 || names.some(name => name.length > 12);
  const silent = name => !views.has(name) || views.get(name).error;

  function cell(listener, speaker) {
    const draw = (kind, text, story) => el(`td.cell.${kind}`, {title: story}, text);
    if (listener === speaker) return el("td.cell.self");
    if (silent(listener)) return draw("unknown", "?", `${listener} gave no view: ${views.get(listener)?.error ?? "not connected"}`);
    const view = views.get(listener).hears.get(speaker);
    if (!hears(view)) return draw("deaf", "×", `${listener} does not hear ${speaker}`);
    if (view.state === "suspect") return draw("suspect", "!", `${listener} has missed ${plural(view.missed, "pong")} from ${speaker}`);
    return draw("up", !dense && rtt(view.rtt_ns), `${listener} hears ${speaker}: ${rtt(view.rtt_ns)}`);
  }
  // A late view is no verdict, so it does not turn a name red.
  const down = new Set(peers.filter(p => p.state === "failed" || p.state === "unreachable").map(p => p.name));
  const label = (name, scope) => el(down.has(name) ? "th.down" : "th", {scope, title: name}, el("span", el("bdi", name)));
  document.body.classList.toggle("many", names.length > 16);
  show("matrix", el(dense ? "table.dense" : "table",
    el("tr", el("td"), names.map(name => label(name, "col"))),
    names.map(listener => el("tr", label(listener, "row"), names.map(speaker => cell(listener, speaker))))));
}
