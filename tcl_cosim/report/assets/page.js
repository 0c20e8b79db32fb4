// Keeps what is drawn in step with the view: the ticked policies, the chosen one, and the zoom.
"use strict";

const all = (selector) => [...document.querySelectorAll(selector)];
const page = JSON.parse(document.getElementById("data").textContent);
const plots = all(".plot"), legends = all(".key"), boxes = all("nav input"), menus = all("select"), folds = all("main > details");
const names = boxes.map((box) => box.parentElement.textContent);
const maps = page.map ? mapMakers(page.map) : {};
const byTouch = matchMedia("(pointer: coarse)"); // there a drag must scroll the page
const config = { displayModeBar: false, doubleClick: false, showTips: false };

// The browser's history keeps it, so Back returns to the same view.
const remembered = history.state?.names === names.join() ? history.state.view : null;
const view = remembered ?? { ticked: boxes.map(() => true), chosen: Number(menus[0]?.value), open: [] };
let zooms = {};

// Figures over the same span of time share its zoom.
function zoomKey(i, axis) {
  const { xaxis, meta } = page.figures[i].layout;
  return axis === "xaxis" && xaxis?.type === "date" ? `time of ${meta?.span}` : `${axis} of ${i}`;
}

const drawnFor = [];
function draw(i) {
  const plot = plots[i], figure = page.figures[i];
  if (plot.closest("details:not([open])")) return;
  const zoom = { xaxis: zooms[zoomKey(i, "xaxis")], yaxis: zooms[zoomKey(i, "yaxis")] };
  const wanted = JSON.stringify([view.ticked, view.chosen, zoom, plot.clientWidth]);
  if (wanted === drawnFor[i]) return;
  const traces = tracesOf(figure, view, maps, Boolean(zoom.xaxis));
  legends[i].replaceChildren(...(traces.length ? legendOf(traces, figure.layout) : ["Tick a policy that this plot shows."]));
  const drawing = Plotly.react(plot, traces, layoutOf(figure, traces, plot.clientWidth, zoom, !byTouch.matches), config);
  if (!drawnFor[i]) {
    plot.on("plotly_relayout", (change) => zoomed(i, change));
    plot.on("plotly_doubleclick", resetZoom);
  }
  drawnFor[i] = wanted;
  return drawing;
}

function zoomed(i, change) {
  for (const axis of ["xaxis", "yaxis"]) {
    const moved = Object.keys(change).some((key) => key.startsWith(`${axis}.range`));
    if (moved) zooms[zoomKey(i, axis)] = [...plots[i].layout[axis].range];
  }
  show();
}

function resetZoom() {
  zooms = {};
  show();
}

function show() {
  if (!view.ticked[view.chosen] && view.ticked.includes(true)) view.chosen = view.ticked.lastIndexOf(true);
  boxes.forEach((box, i) => { box.checked = view.ticked[i]; });
  menus.forEach((menu) => {
    [...menu.options].forEach((option, i) => { option.disabled = !view.ticked[i]; });
    menu.value = view.chosen;
  });
  all("tr[data-policy]").forEach((row) => row.classList.toggle("off", !view.ticked[row.dataset.policy]));
  const isZoomed = Object.keys(zooms).length > 0;
  document.getElementById("reset").hidden = !isZoomed;
  document.getElementById("hint").hidden = isZoomed || byTouch.matches;
  document.documentElement.style.setProperty("--nav-height", `${document.querySelector("nav").offsetHeight}px`);
  markHiddenColumns();
  return Promise.all(plots.map((_, i) => draw(i)));
}

function markHiddenColumns() {
  all(".scroll").forEach((frame) => {
    frame.previousElementSibling.hidden = frame.scrollWidth <= frame.clientWidth + 1;
  });
}

function change(parts) {
  Object.assign(view, parts);
  history.replaceState({ names: names.join(), view }, "");
  show();
}

function forPrint(printing) {
  document.body.classList.toggle("printing", printing);
  all("table").forEach((table) => {
    table.style.zoom = "";
    if (printing) table.style.zoom = Math.min(table.parentElement.clientWidth / table.offsetWidth, 1);
  });
  show();
}

const on = (targets, event, act) => targets.forEach((target, i) => target.addEventListener(event, () => act(i)));
on(boxes, "change", () => change({ ticked: boxes.map((box) => box.checked) }));
on(all("nav .only"), "click", (only) => change({ ticked: boxes.map((_, i) => i === only) }));
on(all("#all"), "click", () => change({ ticked: boxes.map(() => true) }));
on(all("#reset"), "click", resetZoom);
on(menus, "change", (i) => change({ chosen: Number(menus[i].value) }));
on(folds, "toggle", () => change({ open: folds.map((fold) => fold.open) }));
for (const [kind, save] of [["svg", saveAsSvg], ["csv", saveAsCsv]]) {
  on(all(`figcaption .${kind}`), "click", (i) => {
    const figure = page.figures[i], ofOne = figure.mode !== "all" && figure.mode !== "lines";
    save(plots[i], figure, [figure.title, ofOne ? `${document.title}; ${names[view.chosen]}` : document.title]);
  });
}
on([window], "beforeprint", () => forPrint(true));
on([window], "afterprint", () => forPrint(false));
on([window], "pageshow", show);

plots.forEach((plot, i) => { plot.style.minHeight = `${page.figures[i].layout.height ?? 290}px`; });
folds.forEach((fold, i) => { fold.open = Boolean(view.open[i]); });
show().then(() => {
  new ResizeObserver(() => requestAnimationFrame(show)).observe(document.querySelector("nav"));
  document.body.dataset.ready = "true";
});
