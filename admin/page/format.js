export const count = n => n.toLocaleString("en");
export const plural = (n, word) => `${count(n)} ${word}${n === 1 ? "" : "s"}`;
export const byName = new Intl.Collator("en", {numeric: true}).compare;

export function rtt(ns) {
  if (!ns) return "–";
  const ms = ns / 1e6;
  return ms >= 1000 ? `${(ms / 1000).toFixed(1)} s` : `${ms.toFixed(ms < 1 ? 2 : ms < 10 ? 1 : 0)} ms`;
}

export function span(from, to) {
  const s = Math.max(0, Math.floor((new Date(to) - new Date(from)) / 1000));
  if (s < 120) return `${s} s`;
  if (s < 7200) return `${Math.floor(s / 60)} min`;
  return s < 172800 ? `${Math.floor(s / 3600)} h` : `${Math.floor(s / 86400)} days`;
}

const clockFormat = new Intl.DateTimeFormat("en-GB", {timeStyle: "medium"});
export const clock = time => clockFormat.format(new Date(time));

const causes = {
  missed_heartbeats: "It stopped answering pings: it is frozen, overloaded or cut off.",
  connection_refused: "Its port refuses connections: the process is gone.",
  restarted: "It started again, and its earlier boot does not answer.",
  gossip: "Gossip declared it dead, and it does not answer.",
};

export function meaning(event) {
  if (event.event === "node_failed") return causes[event.cause] ?? "";
  if (event.event !== "association_lost") return "";
  return event.cause ? "The connection was ended to start afresh." : "It had given up on this node, and is not blamed.";
}

export function evidence(event) {
  const facts = [event.cause, `${plural(event.missed ?? 0, "ping")} missed`];
  if (event.last_pong) {
    const silence = (new Date(event.time) - new Date(event.last_pong)) / 1000;
    facts.push(`last pong ${clock(event.last_pong)}, ${silence.toFixed(1)} s before`, `last round trip ${rtt(event.rtt_ns)}`);
  } else {
    facts.push("no pong ever came");
  }
  return facts.filter(Boolean).join(" · ");
}
