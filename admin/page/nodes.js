// The parts of the page that show /status.

import {byId, el, show} from "./dom.js";
import {byName, clock, count, evidence, meaning, plural, rtt, span} from "./format.js";

const tones = {
  failed: "bad", unreachable: "bad", suspect: "warn", leaving: "quiet", up: "good", left: "quiet",
  unhealthy: "bad", degraded: "warn", healthy: "good",
};
const urgency = peer => Object.keys(tones).indexOf(peer.state);
const urgentFirst = peers => peers.toSorted((a, b) => urgency(a) - urgency(b) || byName(a.name, b.name));
const pill = (text, tone = tones[text]) => el(`span.pill.${tone}`, text);

// deafPairs are [listener, speaker] among nodes that are up, which only the matrix can tell.
export function showSummary({node, peers, health, time}, deafPairs) {
  const members = urgentFirst(peers).filter(p => p.state !== "left");
  const down = members.filter(p => tones[p.state] === "bad"), late = members.filter(p => p.state === "suspect");
  const total = members.length + 1, be = list => list.length === 1 ? "is" : "are";
  let [tone, headline] = ["good", total === 1 ? "This node is up, and has no peers" : `All ${total} nodes are up`];
  if (down.length) [tone, headline] = ["bad", `${down.length} of ${total} nodes ${be(down)} down`];
  else if (late.length) [tone, headline] = ["warn", `${late.length} of ${total} nodes ${be(late)} missing pings`];
  else if (deafPairs.length) [tone, headline] = ["warn", "Some nodes do not hear each other"];
  else if (health.status !== "healthy") [tone, headline] = [tones[health.status], `This node is ${health.status}`];

  const lines = [
    ...down.map(p => p.ended
      ? el("li", el("b", p.name), ` ${p.state === "failed" ? "failed" : "was lost"} ${span(p.since, time)} ago. ${meaning(p.ended)}`, el("small", evidence(p.ended)))
      : el("li", el("b", p.name), ` is known to gossip, but has been out of reach for ${span(p.since, time)}.`, el("small", p.reason))),
    ...late.map(p => el("li", el("b", p.name), ` has missed ${plural(p.missed, "ping")}.`)),
    ...deafPairs.map(([listener, speaker]) => el("li", el("b", listener), " does not hear ", el("b", speaker), ", though this node hears both.")),
  ];
  if (down.length > 1 && down.length === members.length) lines.unshift(el("li", "This node hears nobody, so it may be the one that is cut off."));
  if (lines.length > 5) lines.splice(4, Infinity, el("li", `And ${lines.length - 4} more: see below.`));
  show("summary", el(`div.banner.${tone}`, el("strong", headline), lines.length > 0 && el("ul", lines)));
  document.title = `${tone === "good" ? "" : "⚠ "}${headline} · ${node.name}`;
}

export function showStatus(status) {
  const {node, health, stats, time} = status;
  show("identity", "node ", el("b", node.name), node.cluster ? [" in cluster ", el("b", node.cluster), ` · ${node.driver}`] : " · a local system",
    " ", health.ready ? pill("ready", "good") : pill("not ready", "warn"));
  show("clock", `Live · ${clock(time)}`);
  show("checks", ["system", "cluster", "transport", "heartbeat"].map(name =>
    el("div.check", el("h3", name, pill(health[name].status)), el("p", {title: health[name].reason}, health[name].reason))));
  const figure = (n, one, many) => el("span", el("b", count(n)), " ", n === 1 ? one : many);
  show("stats", figure(stats.actors, "actor", "actors"), figure(stats.crashes, "crash", "crashes"),
    figure(stats.restarts, "restart", "restarts"), figure(stats.dead_letters, "dead letter", "dead letters"));
  showNodes(status);
  showEvents(status);
}

function showNodes({node, peers, time}) {
  const who = n => el("td.who", el("b", n.name), el("small", [n.addr, ...n.roles ?? []].filter(Boolean).join(" · ")));
  const row = p => el("tr", {"data-state": p.state}, who(p), el("td", pill(p.state)), el("td.number", span(p.since, time)),
    el("td.number", p.missed), el("td.number", p.ended ? "–" : rtt(p.rtt_ns)), el("td", sparkline(p)));
  show("nodes", el("table",
    el("thead", el("tr", el("th", "Node"), el("th", "State"), el("th.number", "For"), el("th.number", "Missed"), el("th.number", "Round trip"), el("th", "Last 60"))),
    el("tbody", el("tr", who(node), el("td", {colspan: 5}, pill("this node", "quiet"))), urgentFirst(peers).map(row))));
}

function sparkline({recent_rtts_ns: samples = [], state}) {
  if (samples.length < 2) return null;
  // The floor keeps the jitter of a fast link from looking like trouble.
  const peak = Math.max(...samples), top = Math.max(peak, 2e6);
  const points = samples.map((ns, i) => [(2 + 116 * i / (samples.length - 1)).toFixed(1), (23 - 20 * ns / top).toFixed(1)]);
  const [cx, cy] = points.at(-1);
  return el("span", {title: `${rtt(Math.min(...samples))} to ${rtt(peak)}`},
    el(`svg.spark.${tones[state]}`, {viewBox: "0 0 122 26"}, el("polyline", {points: points.join(" ")}), el("circle", {cx, cy, r: 2})));
}

const kinds = {node_joined: ["good", "joined"], node_left: ["quiet", "left"], node_failed: ["bad", "failed"], association_lost: ["warn", "lost touch"]};

function showEvents({events, time}) {
  const isFailure = e => e.event === "node_failed" || e.event === "association_lost";
  const items = events.filter(e => isFailure(e) || !byId("failures").checked).reverse().map(e => {
    const [tone, verb] = kinds[e.event] ?? ["quiet", e.event];
    return el(`li.${tone}`, el("time", {title: e.time}, clock(e.time)),
      el("div", el("b", e.node), " ", el("em", verb), isFailure(e) && [el("p", meaning(e)), el("small", evidence(e))]),
      el("span.ago", `${span(e.time, time)} ago`));
  });
  show("events", items.length ? items : el("li.empty", "None so far."));
}
