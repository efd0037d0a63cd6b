// Making elements. Whatever comes from the network enters the page here, and only as text.
"use strict";

const COLOURS = [
  "#2f7de1", "#e8710a", "#9a56d6", "#0d9ba8", "#d6409f", "#7d9c16", "#b5793f", "#5e6ad2",
];
const colourOrder = new Map();

const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "colour") element.style.setProperty("--own", value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter(Boolean));
  return element;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function show(id, ...children) {
  byId(id).replaceChildren(...children.flat(Infinity).filter(Boolean));
}

// A name keeps its colour for as long as the page is open.
function colourOf(name) {
  if (!colourOrder.has(name)) colourOrder.set(name, colourOrder.size);
  return COLOURS[colourOrder.get(name) % COLOURS.length];
}

function line(kind, [x1, y1], [x2, y2]) {
  return svg("line", { class: kind, x1, y1, x2, y2 });
}

function circle(kind, [cx, cy], r, more = {}) {
  return svg("circle", { class: kind, cx, cy, r, ...more });
}

function label(text, [x, y], more = {}) {
  return svg("text", { x, y, ...more }, text);
}

// A node's symbol, on the map and in the graph. A stopped one is crossed out.
function nodeSymbol(node, [x, y], size, isSelected, shape) {
  const kind = `node ${node.reports ? "" : "stopped"}`;
  const cross = `M${x - size} ${y - size}l${2 * size} ${2 * size}m0 ${-2 * size}l${-2 * size} ${2 * size}`;
  return svg(
    "g",
    { class: node.level, "data-node": node.node },
    svg("title", {}, node.node),
    isSelected && circle("halo", [x, y], size + 5),
    shape ? shape(kind) : circle(kind, [x, y], size),
    !node.reports && svg("path", { class: "cross", d: cross }),
  );
}

// One line for each pair of nodes. It is dashed where only one hears the other.
function linkLines(links, places) {
  const heard = new Set(links.map((link) => link.join("/")));
  return links.map(([from, to]) => {
    const isMutual = heard.has(`${to}/${from}`);
    if (!places.has(from) || !places.has(to) || (isMutual && from > to)) return null;
    return line(isMutual ? "link" : "link one-way", places.get(from), places.get(to));
  });
}
