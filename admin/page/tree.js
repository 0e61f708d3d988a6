// The tree asks only for the open branches, a page of each, so its cost does
// not grow with the number of actors.

import {byId, el, get, show} from "./dom.js";
import {count} from "./format.js";

const pageSize = 50;
const maxIndent = 12;
const opened = new Map(); // by ID, where the user has chosen
const offsets = new Map(); // by parent; "" is the list of search results
let latest = 0;

async function branch(parent, depth, filter = {}) {
  const offset = offsets.get(parent) ?? 0;
  const {total, actors} = await get("actors?" + new URLSearchParams({parent, offset, limit: pageSize, ...filter}), 10000);
  if (offset > 0 && !actors.length) {
    offsets.delete(parent);
    return branch(parent, depth, filter);
  }
  const rows = await Promise.all(actors.map(async actor => {
    const open = actor.children > 0 && (opened.get(actor.id) ?? (parent === "root" && total <= 10 && actor.children <= 10));
    return [row(actor, depth, open), open && await branch(actor.id, depth + 1)];
  }));
  return [total > pageSize && pager(parent, depth, offset, total), rows].flat(Infinity).filter(Boolean);
}

const indent = depth => Array.from({length: Math.min(depth, maxIndent)}, () => el("i.indent"));

function row(actor, depth, open) {
  const toggle = actor.children
    ? el("button.toggle", {"data-toggle": actor.id, "aria-expanded": `${open}`, "aria-label": `Children of ${actor.id}`})
    : el("i.leaf");
  const figure = n => el(n ? "td.number.notable" : "td.number.zero", count(n));
  return el("tr",
    el("td.actor", el("div", {title: `${actor.name ?? ""} ${actor.type}${actor.parent ? `, child of ${actor.parent}` : ""}`}, indent(depth), toggle,
      actor.name && el("b", actor.name), el("code", actor.type), actor.state !== "running" && el("span.pill.warn", actor.state))),
    el("td.id", actor.id), el("td.number", actor.children ? count(actor.children) : ""), figure(actor.mailbox), figure(actor.restarts));
}

function pager(parent, depth, offset, total) {
  const button = (text, to) => el("button", {"data-page": parent, "data-offset": to, disabled: (to < 0 || to >= total) && ""}, text);
  return el("tr.pager", el("td.actor", {colspan: 5}, el("div", indent(depth),
    `${count(offset + 1)}–${count(Math.min(offset + pageSize, total))} of ${count(total)}`,
    button("Previous", offset - pageSize), button("Next", offset + pageSize))));
}

export async function refreshTree() {
  const turn = ++latest, search = byId("search").value.trim(), sort = byId("sort").value;
  let content;
  try {
    const rows = await (search || sort ? branch("", 0, {search, sort}) : branch("root", 0));
    content = !rows.length ? el("p.empty", search ? "No actor matches." : "This node has no actors.") : el("table",
      el("thead", el("tr", el("th", "Actor"), el("th", "ID"), ["Children", "Mailbox", "Restarts"].map(text => el("th.number", text)))),
      el("tbody", rows));
  } catch (error) {
    content = el("p.empty", `The actors could not be loaded: ${error.message}`);
  }
  if (turn === latest) show("tree", content);
}

byId("tree").addEventListener("click", ({target}) => {
  const {toggle, page, offset} = target.dataset;
  if (toggle) opened.set(toggle, target.getAttribute("aria-expanded") !== "true");
  else if (offset) offsets.set(page, Number(offset));
  else return;
  refreshTree();
});

let typing;
for (const id of ["search", "sort"]) {
  byId(id).addEventListener("input", () => {
    offsets.delete("");
    clearTimeout(typing);
    typing = setTimeout(refreshTree, 200);
  });
}
