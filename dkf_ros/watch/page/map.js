// The map: targets and robots with their ellipses and trails, the sensors, the links and the truth.

const RADIUS_95 = Math.sqrt(-2 * Math.log(0.05));
const LEAST_EXTENT = 2; // Metres
const MARGIN = 40; // Pixels
const MOST_NAMES = 30;

// The map's centre in metres, and its pixels to the metre. It fits the scene until the user moves it.
const camera = { x: 0, y: 0, scale: 0, fits: true };

function toScreen([x, y]) {
  const { clientWidth, clientHeight } = byId("map");
  return [
    clientWidth / 2 + (x - camera.x) * camera.scale,
    clientHeight / 2 - (y - camera.y) * camera.scale,
  ];
}

function zoom(factor, [left, top]) {
  const { clientWidth, clientHeight } = byId("map");
  const scale = Math.min(Math.max(camera.scale * factor, 1e-5), 1e5);
  const shift = 1 / camera.scale - 1 / scale;
  camera.x += (left - clientWidth / 2) * shift;
  camera.y -= (top - clientHeight / 2) * shift;
  camera.scale = scale;
}

function fit(points, atOnce) {
  if (!points.length) points = [[camera.x, camera.y]];
  const { clientWidth, clientHeight } = byId("map");
  const [[left, right], [bottom, top]] = [0, 1].map((axis) => [
    points.reduce((least, point) => Math.min(least, point[axis]), Infinity),
    points.reduce((most, point) => Math.max(most, point[axis]), -Infinity),
  ]);
  const scale = Math.min(
    Math.max(clientWidth - 2 * MARGIN, MARGIN) / Math.max(right - left, LEAST_EXTENT),
    Math.max(clientHeight - 2 * MARGIN, MARGIN) / Math.max(top - bottom, LEAST_EXTENT),
  );
  const wanted = { x: (left + right) / 2, y: (bottom + top) / 2, scale };
  const isOutside = [[left, top], [right, bottom]]
    .map(toScreen)
    .some(([x, y]) => x < 0 || y < 0 || x > clientWidth || y > clientHeight);
  const share = atOnce || isOutside || scale > 2 * camera.scale ? 1 : 0.08;
  for (const key of ["x", "y", "scale"]) camera[key] += share * (wanted[key] - camera[key]);
}

function grid() {
  const { clientWidth: width, clientHeight: height } = byId("map");
  const least = 70 / camera.scale;
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find((multiple) => multiple * decade >= least);
  const ticks = (centre, pixels) => {
    const first = Math.ceil((centre - pixels / 2 / camera.scale) / step);
    const count = Math.ceil(pixels / camera.scale / step);
    return Array.from({ length: count }, (_, index) => (first + index) * step);
  };
  const metres = (value) => `${+value.toPrecision(12)} m`;
  return [
    ticks(camera.x, width).map((value) => {
      const [x] = toScreen([value, 0]);
      const hasRoom = x > 50 && x < width - 50;
      return [line("grid", [x, 0], [x, height]), hasRoom && label(metres(value), [x + 4, height - 6])];
    }),
    ticks(camera.y, height).map((value) => {
      const [, y] = toScreen([0, value]);
      const hasRoom = y > 16 && y < height - 20;
      return [line("grid", [0, y], [width, y]), hasRoom && label(metres(value), [6, y - 4])];
    }),
  ];
}

function polyline(kind, points, tag = "polyline") {
  const corners = points.map((point) => toScreen(point).map((value) => value.toFixed(1)));
  return svg(tag, { class: kind, points: corners.join(" ") });
}

function ellipse(mark) {
  if (!mark.spread) return null;
  const [xx, xy, yy] = mark.spread;
  const [middle, half] = [(xx + yy) / 2, Math.hypot((xx - yy) / 2, xy)];
  const [rx, ry] = [middle + half, middle - half].map((variance) =>
    Math.max(RADIUS_95 * Math.sqrt(Math.max(variance, 0)) * camera.scale, 0.5),
  );
  const degrees = (-Math.atan2(2 * xy, xx - yy) * 90) / Math.PI;
  const transform = `translate(${toScreen([mark.x, mark.y])}) rotate(${degrees})`;
  return svg("ellipse", { class: "ellipse", rx, ry, transform });
}

function arrow(kind, place, heading, size = 1) {
  const transform = `translate(${place}) rotate(${(-heading * 180) / Math.PI}) scale(${size})`;
  return svg("path", { class: kind, d: "M10 0L-7 6.5L-3.5 0L-7 -6.5Z", transform });
}

const plus = ([x, y]) => svg("path", { class: "truth", d: `M${x - 7} ${y}h14m-7 -7v14` });
const diamond = ([x, y]) => svg("path", { class: "landmark", d: `M${x - 5} ${y}l5 -5l5 5l-5 5Z` });
const square = (kind, [x, y]) =>
  svg("rect", { class: kind, x: x - 5, y: y - 5, width: 10, height: 10, rx: 2 });

function name(text, [x, y], kind = "") {
  const isNearEdge = x > byId("map").clientWidth - 16 - 7 * text.length;
  const place = [isNearEdge ? x - 11 : x + 11, y - 9];
  return label(text, place, { class: `name ${kind}`, "text-anchor": isNearEdge ? "end" : "start" });
}

function estimated(mark, isNamed) {
  const place = toScreen([mark.x, mark.y]);
  return svg(
    "g",
    { colour: colourOf(mark.name), "data-track": mark.name },
    polyline("trail", [...mark.trail, [mark.x, mark.y]]),
    ellipse(mark),
    mark.heading === null ? circle("estimate", place, 4.5) : arrow("estimate", place, mark.heading),
    isNamed && name(mark.name, place),
  );
}

function truthOf(mark) {
  const place = toScreen([mark.x, mark.y]);
  return [
    polyline("true-trail", [...mark.trail, [mark.x, mark.y]]),
    mark.heading === null ? plus(place) : arrow("truth", place, mark.heading, 1.3),
  ];
}

const nodeOfRobot = (robot) => (/^\d+$/.test(robot) ? `sensor_${robot}` : robot);

// Each node that has a place: as a robot, or else at its first sensor that has one.
function nodePoses(scene, panels) {
  const poses = new Map();
  for (const { node, place, rides } of panels.views) {
    if (place.length && !rides && !poses.has(node)) {
      poses.set(node, { x: place[0], y: place[1], heading: null });
    }
  }
  for (const [node, [x, y, , heading]] of panels.poses) poses.set(node, { x, y, heading });
  for (const mark of scene.true_robots) poses.set(nodeOfRobot(mark.name), mark);
  for (const mark of scene.robots) poses.set(nodeOfRobot(mark.name), { ...mark, isEstimated: true });
  return poses;
}

function outlineOnMap(view, pose) {
  if (!view.rides) return view.outline;
  if (!pose) return [];
  const [c, s] = [Math.cos(pose.heading), Math.sin(pose.heading)];
  return view.outline.map(([ahead, left]) => [
    pose.x + c * ahead - s * left,
    pose.y + s * ahead + c * left,
  ]);
}

function placedNode(node, pose, scene, isNamed) {
  const place = toScreen([pose.x, pose.y]);
  const shape = (kind) => {
    if (pose.isEstimated) return circle("", place, 12, { fill: "transparent" });
    return pose.heading === null ? square(kind, place) : arrow(kind, place, pose.heading);
  };
  const alarm = node.level === "OK" ? "" : `alarm ${node.level}`;
  const text = node.reports ? node.node : `${node.node} (stopped)`;
  return [
    nodeSymbol(node, place, 8, node.node === scene.node, shape),
    (alarm || (isNamed && !pose.isEstimated)) && name(text, place, alarm),
  ];
}

function drawMap(scene, panels, atOnce) {
  const poses = nodePoses(scene, panels);
  const fixed = panels.views.filter((view) => view.place.length && !view.rides);
  const placed = panels.nodes.filter((node) => poses.has(node.node));
  const marks = [...scene.targets, ...scene.robots, ...scene.truth, ...scene.true_robots];
  if (camera.fits || !camera.scale) {
    const around = ({ x, y, spread }) => {
      const reach = Math.min(RADIUS_95 * Math.sqrt(Math.max(spread?.[0], spread?.[2]) || 0), 5);
      return [[x - reach, y - reach], [x + reach, y + reach]];
    };
    const points = [
      ...marks.flatMap((mark) => [...around(mark), ...mark.trail]),
      ...[...poses.values()].map(({ x, y }) => [x, y]),
      ...fixed.map((view) => view.place),
      ...panels.landmarks.map(([, place]) => place),
    ];
    fit(points, atOnce);
  }
  const places = new Map([...poses].map(([node, { x, y }]) => [node, toScreen([x, y])]));
  const links = linkLines(scene.links, places).filter(Boolean);
  const views = panels.views.filter((view) => view.outline.length);
  const isLone = scene.targets.length === 1 && !scene.robots.length && !placed.length;
  const trueMarks = [...scene.truth, ...(scene.robots.length ? scene.true_robots : [])];
  show(
    "map",
    grid(),
    views.map((view) => {
      const kind = view.node === scene.node ? "view selected" : "view";
      return polyline(kind, outlineOnMap(view, poses.get(view.node)), "polygon");
    }),
    links,
    panels.landmarks.map(([text, place]) => [
      diamond(toScreen(place)),
      panels.landmarks.length <= MOST_NAMES &&
        label(text, toScreen(place), { dx: 8, dy: 12 }),
    ]),
    fixed.map((view) => square("node OK", toScreen(view.place))),
    scene.others.map((place) => circle("other", toScreen(place), 2.5)),
    trueMarks.map(truthOf),
    scene.targets.map((mark) => estimated(mark, !isLone && scene.targets.length <= MOST_NAMES)),
    scene.robots.map((mark) => estimated(mark, !isAlarming(panels, nodeOfRobot(mark.name)))),
    placed.map((node) => placedNode(node, poses.get(node.node), scene, placed.length <= MOST_NAMES)),
  );
  const rides = [...poses.values()].some((pose) => pose.heading !== null && !pose.isEstimated);
  drawLegend(scene, {
    truth: trueMarks.length,
    fixed: fixed.length,
    rides,
    views: views.length,
    links: links.length,
    landmarks: panels.landmarks.length,
  });
}

function isAlarming(panels, name) {
  return panels.nodes.some((node) => node.node === name && node.level !== "OK");
}

function drawLegend(scene, has) {
  const middle = [12, 7];
  const oval = (kind) => svg("ellipse", { class: kind, cx: 12, cy: 7, rx: 11, ry: 6 });
  const entry = (text, ...shapes) => html("span", {}, svg("svg", {}, shapes), text);
  show(
    "legend",
    scene.targets.length > 0 &&
      entry(`${scene.node}'s estimate, with 95%`, oval("ellipse"), circle("estimate", middle, 4)),
    scene.robots.length > 0 &&
      entry(`robot, as ${scene.node} has it`, arrow("estimate", middle, 0, 0.9)),
    scene.others.length > 0 && entry("other nodes'", circle("other", middle, 2.5)),
    has.truth && entry("truth", scene.truth.length ? plus(middle) : arrow("truth", middle, 0, 0.9)),
    has.fixed && entry("sensor", square("node", middle)),
    has.rides && entry("robot", arrow("node", middle, 0, 0.9)),
    has.views && entry("field of view", oval("view")),
    has.links && entry("link", line("link", [2, 7], [22, 7])),
    has.landmarks && entry("landmark", diamond(middle)),
  );
}
