// How one figure looks, given the ticked policies and the chosen one.
"use strict";

const FADED_FROM = 5; // ticked policies, whose lines would otherwise bury the two that matter

function tracesOf(figure, view, maps) {
  if (figure.mode in maps) return maps[figure.mode](view.chosen);
  if (figure.mode === "chosen") return figure.data.filter((trace) => trace.meta === view.chosen);
  const traces = figure.data.filter((trace) => view.ticked[trace.meta] ?? true);
  return figure.mode === "lines" ? traces.map((trace) => emphasised(trace, view)) : traces;
}

// The baseline, which has a layer of its own, and the chosen policy stand out from the rest.
function emphasised(trace, view) {
  if (trace.meta === view.chosen) return { ...trace, zorder: 2, line: { ...trace.line, width: 2.4 } };
  if (trace.zorder || view.ticked.filter(Boolean).length < FADED_FROM) return trace;
  return { ...trace, opacity: 0.45, line: { ...trace.line, width: 1.2 } };
}

// `zoom` has the ranges that the reader chose, by axis.
function layoutOf(figure, width, zoom, draggable) {
  const own = structuredClone(figure.layout);
  const layout = {
    width, height: 320, margin: { l: 60, r: 15, t: 10, b: 35 }, showlegend: true,
    font: { family: "system-ui, sans-serif", size: 12, color: "#222" }, hoverlabel: { namelength: -1 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    dragmode: draggable && "zoom", ...own,
  };
  for (const name of ["xaxis", "yaxis"]) {
    layout[name] = {
      gridcolor: "#eee", zerolinecolor: "#ccc", automargin: true, ticklabelstandoff: 5, fixedrange: !draggable,
      ...own[name], ...(zoom[name] && { range: [...zoom[name]], autorange: false }),
    };
  }
  // Room around each limit, for its label, and so that a flat line gets no axis of rounding errors.
  const include = (own.shapes ?? []).flatMap((limit) => [0.995 * limit.y0, 1.005 * limit.y0]);
  if (include.length) layout.yaxis.autorangeoptions = { include };
  return layout;
}

// A file leaves the page behind, so it carries the figure's title and the policy that it shows.
function saveAsSvg(plot, titles) {
  const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  const width = Math.max(plot.layout.width, 9 * Math.max(...titles.map((text) => text.length)));
  const layout = {
    ...structuredClone(plot.layout), width, height: plot.layout.height + 60,
    margin: { ...plot.layout.margin, t: 100 },
    title: { text: titles.map(asText).join("<br>"), font: { size: 14 }, x: 0.01, y: 1, yanchor: "top", pad: { t: 22 } },
  };
  const filename = titles.join(" ").toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-");
  Plotly.downloadImage({ data: plot.data, layout }, { format: "svg", filename, width, height: layout.height });
}
