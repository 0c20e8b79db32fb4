// Draws the figures, and keeps them in step with the toggles, the chosen policy and the zoom.
"use strict";

const page = JSON.parse(document.getElementById("data").textContent);
const frames = [...document.querySelectorAll("figure")];
const plots = frames.map((frame) => frame.querySelector(".plot"));
const boxes = [...document.querySelectorAll("nav input")];
const choosers = [...document.querySelectorAll("figure select")];
const maps = page.map ? mapMakers(page.map) : {};
const config = { responsive: true, displayModeBar: false };

function tracesOf(figure) {
  const chosen = Number(choosers[0]?.value);
  if (figure.mode in maps) return maps[figure.mode](chosen);
  if (figure.mode === "chosen") return figure.data.filter((trace) => trace.meta === chosen);
  const traces = figure.data.map((trace) => ({ ...trace, visible: boxes[trace.meta]?.checked ?? true }));
  return figure.mode === "lines" ? traces.map((trace) => emphasised(trace, chosen)) : traces;
}

// The baseline, which has a layer of its own, and the chosen policy stand out from the rest.
function emphasised(trace, chosen) {
  if (trace.zorder) return trace;
  if (trace.meta === chosen) return { ...trace, zorder: 2, line: { ...trace.line, width: 2.2 } };
  return { ...trace, opacity: boxes.length > 3 ? 0.22 : 0.6, line: { ...trace.line, width: 1.2 } };
}

function layoutOf(figure) {
  const axis = { gridcolor: "#eee", zerolinecolor: "#ccc", automargin: true, ticklabelstandoff: 5 };
  const layout = structuredClone(figure.layout);
  return {
    height: 320, margin: { l: 60, r: 15, t: 10, b: 35 }, showlegend: true, uirevision: 1,
    font: { family: "system-ui, sans-serif", size: 12, color: "#222" }, hoverlabel: { namelength: -1 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    ...layout, xaxis: { ...axis, ...layout.xaxis }, yaxis: { ...axis, ...layout.yaxis },
  };
}

const layouts = page.figures.map(layoutOf);
// When it follows the window's width, Plotly drops a layout's height and takes its frame's.
plots.forEach((plot, i) => { plot.style.height = `${layouts[i].height}px`; });
const draw = (i) => Plotly.react(plots[i], tracesOf(page.figures[i]), layouts[i], config);
const redraw = (wanted) => page.figures.forEach((figure, i) => wanted(figure.mode) && draw(i));

boxes.forEach((box) => box.addEventListener("change", () => {
  const rows = document.querySelectorAll(`tr[data-policy="${box.dataset.policy}"]`);
  rows.forEach((row) => row.classList.toggle("off", !box.checked));
  redraw((mode) => mode === "all" || mode === "lines");
}));

choosers.forEach((chooser) => chooser.addEventListener("change", () => {
  choosers.forEach((other) => { other.value = chooser.value; });
  redraw((mode) => mode !== "all");
}));

frames.forEach((frame, i) => frame.querySelector("button").addEventListener("click", () => {
  const filename = page.figures[i].title.toLowerCase().replace(/[^a-z0-9]+/g, "-");
  Plotly.downloadImage(plots[i], { format: "svg", filename, width: plots[i].clientWidth, height: layouts[i].height });
}));

function linkZoom() {
  const timed = plots.filter((_, i) => layouts[i].xaxis.type === "date" && !layouts[i].meta?.alone);
  let busy = false;
  timed.forEach((plot) => plot.on("plotly_relayout", async (change) => {
    const ofTime = Object.entries(change).filter(([key]) => key.startsWith("xaxis."));
    if (busy || !ofTime.length) return;
    busy = true;
    const others = timed.filter((other) => other !== plot);
    await Promise.all(others.map((other) => Plotly.relayout(other, Object.fromEntries(ofTime))));
    busy = false;
  }));
}

Promise.all(plots.map((_, i) => draw(i))).then(() => {
  linkZoom();
  document.body.dataset.ready = "true";
});
