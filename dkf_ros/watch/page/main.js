// Asking the server what there is to see, and following the user's choices.

const FRAME_GAP = 100; // Milliseconds
const PANELS_GAP = 700;

const choice = { namespace: "", node: "", time: 0, plays: true, changes: 0 };
const shown = { scene: null, panels: null, panelsAt: -Infinity, changes: -1, duration: null };

function choose(changes) {
  Object.assign(choice, changes, { changes: choice.changes + 1 });
}

function showNotice(text) {
  byId("notice").hidden = !text;
  byId("notice").textContent = text;
}

function drawHeader({ source, namespaces, panels }) {
  const running = panels.nodes.filter((node) => node.reports).length;
  const nodes = counted(panels.nodes.length, "node");
  const parts = [
    running < panels.nodes.length ? `${running} of ${nodes}` : nodes,
    panels.filter && `${panels.filter} every ${panels.period} s`,
    panels.frame && `frame ${panels.frame}`,
    source,
  ];
  byId("summary").textContent = parts.filter(Boolean).join("  ·  ");
  const select = byId("namespaces");
  select.hidden = namespaces.length < 2;
  if (select.options.length !== namespaces.length) {
    show("namespaces", namespaces.map((name) => html("option", {}, name)));
    select.value = panels.namespace;
  }
}

function drawPlayer() {
  byId("player").hidden = shown.duration === null;
  if (shown.duration === null) return;
  Object.assign(byId("time"), { max: shown.duration, value: choice.time });
  byId("clock").textContent = `${choice.time.toFixed(1)} / ${shown.duration.toFixed(1)} s`;
  byId("play").textContent = choice.plays ? "Pause" : "Play";
}

function draw(state, isJump) {
  shown.duration = state.duration;
  drawPlayer();
  if (!state.scene) {
    showNotice(`No network has reported yet: ${state.source}.`);
    showVerdict("Waiting", "");
    return;
  }
  const scene = (shown.scene = state.scene);
  if (state.panels) {
    Object.assign(shown, { panels: state.panels, panelsAt: performance.now() });
    drawHeader(state);
    drawProblems(state.panels);
    drawInnovations(state.panels, scene.node);
    drawNodes(state.panels, scene.node);
  }
  drawMap(scene, shown.panels, isJump);
  drawGraph(scene, shown.panels);
  const isEmpty = !scene.targets.length && !scene.robots.length && !scene.truth.length;
  showNotice(isEmpty ? `${scene.node} has no estimate to show.` : "");
}

async function refresh() {
  const { namespace, node, time, changes } = choice;
  const isJump = changes !== shown.changes;
  if (shown.duration !== null && !choice.plays && !isJump) return;
  const query = new URLSearchParams({ namespace, node, time });
  if (isJump || performance.now() - shown.panelsAt > PANELS_GAP) query.set("panels", "yes");
  let state;
  try {
    state = await (await fetch(`state.json?${query}`)).json();
  } catch {
    showNotice("dkf view has stopped, or is out of reach. This is the last that it showed.");
    showVerdict("Not connected", "ERROR");
    shown.changes = -1;
    return;
  }
  shown.changes = changes;
  draw(state, isJump);
}

async function run() {
  for (let before = performance.now(); ; ) {
    const now = performance.now();
    if (shown.duration !== null && choice.plays && !document.hidden) {
      choice.time += ((now - before) / 1000) * byId("speed").value;
      if (choice.time >= shown.duration) choose({ time: shown.duration, plays: false });
    }
    before = now;
    if (!document.hidden) await refresh().catch(reportError);
    await new Promise((done) => setTimeout(done, Math.max(now + FRAME_GAP - performance.now(), 20)));
  }
}

function moveCamera(move, fits = false) {
  if (!shown.scene) return;
  camera.fits = fits;
  byId("fit").setAttribute("aria-pressed", fits);
  move();
  drawMap(shown.scene, shown.panels, true);
}

function selectNode(event) {
  const node = event.target.closest("[data-node]")?.dataset.node;
  if (node !== undefined) choose({ node });
}

const mapCentre = () => [byId("map").clientWidth / 2, byId("map").clientHeight / 2];
const on = (id, type, listener) => byId(id).addEventListener(type, listener, { passive: false });

// Elements are replaced at every frame, so a whole click may never happen on one.
document.addEventListener("pointerdown", selectNode);
document.addEventListener("click", selectNode);
on("nodes", "keydown", (event) => event.key === "Enter" && selectNode(event));
on("namespaces", "change", (event) => choose({ namespace: event.target.value, node: "" }));
on("time", "input", (event) => choose({ time: +event.target.value, plays: false }));
on("play", "click", () =>
  choose({ plays: !choice.plays, time: choice.time < shown.duration ? choice.time : 0 }),
);
on("fit", "click", () => moveCamera(() => {}, true));
on("zoom-in", "click", () => moveCamera(() => zoom(1.5, mapCentre())));
on("zoom-out", "click", () => moveCamera(() => zoom(1 / 1.5, mapCentre())));
on("map", "wheel", (event) => {
  event.preventDefault();
  const { left, top } = byId("map").getBoundingClientRect();
  moveCamera(() => zoom(Math.exp(-event.deltaY / 400), [event.clientX - left, event.clientY - top]));
});
on("map", "pointermove", (event) => {
  if (event.buttons !== 1 || event.pointerType === "touch") return;
  moveCamera(() => {
    camera.x -= event.movementX / camera.scale;
    camera.y += event.movementY / camera.scale;
  });
});
window.addEventListener("resize", () => choose({}));
run();
