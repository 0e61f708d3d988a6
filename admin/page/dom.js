// Everything on the page is built by el, which makes every string a text node
// or an attribute's value. No markup is ever parsed, so names stay text.

const svgTags = new Set(["svg", "polyline", "circle"]);

export function el(spec, ...content) {
  const [tag, ...classes] = spec.split(".");
  const node = svgTags.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  if (classes.length) node.setAttribute("class", classes.join(" "));
  for (const item of content.flat(Infinity)) {
    if (item?.constructor === Object) {
      for (const [name, value] of Object.entries(item)) if (value !== false) node.setAttribute(name, value);
    } else if (item || item === 0) {
      node.append(item);
    }
  }
  return node;
}

export const byId = id => document.getElementById(id);

// show changes only what differs, so that selection, focus and scrolling survive a refresh.
export function show(id, ...content) {
  patchChildren(byId(id), el("div", content));
}

function patchChildren(old, fresh) {
  const wanted = [...fresh.childNodes];
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
  const present = [...old.childNodes];
  wanted.forEach((node, i) => present[i] ? patch(present[i], node) : old.append(node));
}

function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  if (old.nodeType === Node.TEXT_NODE) return void (old.data = fresh.data);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const {name, value} of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  patchChildren(old, fresh);
}

// get gives up on a frozen node, which accepts connections and never answers.
export async function get(route, patience = 4000) {
  // location.origin leaves out a user and password, which fetch refuses in a URL.
  const response = await fetch(new URL(route, location.origin + location.pathname), {signal: AbortSignal.timeout(patience)});
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  return response.json();
}
