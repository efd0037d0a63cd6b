// What is beside the map: the problems, the innovations, and the nodes with their links.

const MOST_SUBJECTS = 6;
const SHOWN_SECONDS = 20;
const MOST_DEVIATIONS = 5;
const MOST_GRAPH_NAMES = 24;

const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const number = (value, digits, unit = "", scale = 1) =>
  value === null ? "–" : `${(value * scale).toFixed(digits).replace(/^-(0\.?0*)$/, "$1")}${unit}`;

function showVerdict(text, level) {
  byId("verdict").textContent = text;
  byId("verdict").className = `pill ${level}`;
}

function drawProblems({ problems, has_status: hasStatus }) {
  const entries = problems.map(({ subjects, level, text }) => {
    const more = subjects.length - MOST_SUBJECTS;
    const names = subjects.slice(0, MOST_SUBJECTS).join(", ") + (more > 0 ? ` and ${more} more` : "");
    return html("div", { class: `problem ${level}` }, html("b", {}, names), `: ${text}.`);
  });
  const calm = hasStatus
    ? "No node, sensor or link has a problem."
    : "This bag has the nodes' estimates, but not their status.";
  show("problems", entries.length ? entries : html("p", { class: "quiet" }, calm));
  if (problems.length) showVerdict(counted(problems.length, "problem"), problems[0].level);
  else showVerdict(hasStatus ? "All is well" : "Recording", hasStatus ? "OK" : "");
}

function table(id, headings, rows) {
  const cell = (tag, column, content) => {
    const kind = column === 1 && tag === "td" ? "state" : "";
    const isOptional = headings[column].endsWith("?");
    return html(tag, { class: isOptional ? "optional" : kind }, content);
  };
  const head = html("tr", {}, headings.map((text, i) => cell("th", i, text.replace("?", ""))));
  const body = rows.map(([attributes, ...cells]) =>
    html("tr", attributes, cells.map((content, i) => cell("td", i, content))),
  );
  show(id, rows.length > 0 && [html("thead", {}, head), html("tbody", {}, body)]);
}

function stateOf(row, panels) {
  if (row.reports === false) return "stopped";
  return panels.has_status ? row.level.toLowerCase() : "";
}

function drawNodes(panels, selected) {
  const headings = ["node", "state", "rate?", "late", "hears", "loss", "clock?", "deviation", "apart"];
  const rows = panels.nodes.map((node) => [
    {
      "data-node": node.node,
      tabindex: 0,
      class: `${node.level} ${node.reports ? "" : "stopped"} ${node.node === selected ? "selected" : ""}`,
    },
    node.node,
    stateOf(node, panels),
    number(node.rate_hz, 1, " Hz"),
    number(node.late, 0, "%", 100),
    node.reports ? String(node.neighbours.length) : "–",
    number(node.loss, 0, "%", 100),
    number(node.clock_offset_s, 0, " ms", 1000),
    number(node.deviation_m, 2, " m"),
    number(node.apart_m, 2, " m"),
  ]);
  const focused = document.activeElement.dataset?.node;
  table("nodes", headings, rows);
  [...byId("nodes").rows].find((row) => focused && row.dataset.node === focused)?.focus({ preventScroll: true });
}

function whyNoInnovations(sensors, panels) {
  if (!panels.has_status) return "not recorded";
  if (!sensors.length) return "no sensor reports";
  const isRead = sensors.some((each) => each.rate_hz > 0);
  return isRead ? "odometry and anonymous detections have none" : "no reading lately";
}

function drawInnovations(panels, selected) {
  const sensors = panels.sensors.filter(({ sensor }) => sensor.startsWith(`${selected}/`));
  const colour = (name) => COLOURS[sensors.findIndex((each) => each.sensor === name) % COLOURS.length];
  const series = panels.innovations.filter(([name]) => name.startsWith(`${selected}/`));
  const { clientWidth: width, clientHeight: height } = byId("innovations");
  const [left, right, top, bottom] = [22, width - 4, 4, height - 18];
  const latest = series.flatMap(([, points]) => points).reduce((most, [t]) => Math.max(most, t), -Infinity);
  const x = (time) => right - ((latest - time) / SHOWN_SECONDS) * (right - left);
  const y = (value) => {
    const shown = Math.min(Math.max(value / MOST_DEVIATIONS, -1), 1);
    return (top + bottom) / 2 - (shown * (bottom - top)) / 2;
  };
  const empty = whyNoInnovations(sensors, panels);
  show("innovations-title", `Innovations of ${selected}`, html("small", {}, "in deviations; band of 95%"));
  show(
    "innovations",
    svg("rect", { class: "band", x: left, y: y(1.96), width: right - left, height: y(-1.96) - y(1.96) }),
    [-4, -2, 0, 2, 4].map((value) => [
      line("axis", [left, y(value)], [right, y(value)]),
      label(String(value), [left - 5, y(value) + 4], { "text-anchor": "end" }),
    ]),
    label(`${SHOWN_SECONDS} s earlier`, [left, height - 3]),
    label("latest", [right, height - 3], { "text-anchor": "end" }),
    series.map(([name, points]) => {
      const shown = points.filter(([time]) => x(time) >= left);
      const dots = shown.map(([time, value]) => `M${x(time).toFixed(1)} ${y(value).toFixed(1)}h0`);
      const style = { stroke: colour(name), "stroke-width": 3, "stroke-linecap": "round", opacity: 0.75 };
      return dots.length > 0 && svg("path", { class: "innovations", d: dots.join(""), ...style });
    }),
    latest === -Infinity && label(empty, [(left + right) / 2, y(1) + 4], { "text-anchor": "middle" }),
  );
  const rows = sensors.map((each) => [
    { class: each.level },
    [svg("svg", { colour: colour(each.sensor) }, circle("dot", [5, 5], 3.5)), each.sensor],
    stateOf(each, panels),
    each.type,
    number(each.rate_hz, 1, " Hz"),
    number(each.refused, 0),
    number(each.innovation_ratio, 2),
  ]);
  table("sensors", ["sensor", "state", "type?", "rate", "refused", "ratio"], rows);
}

// The nodes round an oval, since many have no place on the map.
function drawGraph(scene, { nodes }) {
  const width = byId("graph").clientWidth;
  const height = nodes.length < 2 ? 0 : nodes.length < 9 ? 130 : 200;
  byId("graph").setAttribute("height", height);
  const angle = (index) => (2 * Math.PI * (index + 0.5)) / nodes.length - Math.PI / 2;
  const radius = [Math.min(width / 2 - 75, 1.1 * height), height / 2 - 24];
  const at = (index, beyond = 0) => [
    width / 2 + (radius[0] + beyond) * Math.cos(angle(index)),
    height / 2 + (radius[1] + beyond) * Math.sin(angle(index)),
  ];
  const size = nodes.length > 60 ? 3 : nodes.length > MOST_GRAPH_NAMES ? 4.5 : 6;
  show(
    "graph",
    linkLines(scene.links, new Map(nodes.map(({ node }, index) => [node, at(index)]))),
    nodes.map((node, index) => {
      const isSelected = node.node === scene.node;
      const side = Math.cos(angle(index));
      const anchor = Math.abs(side) < 0.3 ? "middle" : side > 0 ? "start" : "end";
      const text = node.node.replace(/^sensor_(?=\d+$)/, "");
      const isNamed = nodes.length <= MOST_GRAPH_NAMES || isSelected || node.level !== "OK";
      return [
        nodeSymbol(node, at(index), size, isSelected),
        isNamed && label(text, at(index, 17), { "text-anchor": anchor, dy: 4 }),
      ];
    }),
  );
}
