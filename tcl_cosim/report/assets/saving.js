// Saves a plot as a picture, or its values as a table. `titles` are the figure's and the page's.
"use strict";

const fileName = (titles) => titles.join(" ").toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-");

// A file leaves the page behind, so it carries the titles, and a legend beside the plot.
function saveAsSvg(plot, figure, titles) {
  const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  const longest = (texts) => Math.max(0, ...texts.map((text) => text?.length ?? 0));
  const width = Math.max(Math.max(plot.layout.width, 600) + 60 + 7 * longest(plot.data.map((t) => t.name)), 9 * longest(titles));
  const layout = {
    ...structuredClone(plot.layout), width, height: plot.layout.height + 60, paper_bgcolor: "#fff",
    margin: { ...plot.layout.margin, t: 68 }, showlegend: figure.layout.showlegend ?? true,
    legend: { x: 1, xref: "container", xanchor: "right" },
    title: { text: titles.map(asText).join("<br>"), font: { size: 14 }, x: 0.01, y: 1, yanchor: "top", pad: { t: 22 } },
  };
  layout.shapes?.forEach((limit) => { limit.showlegend = true; });
  Plotly.downloadImage({ data: plot.data, layout }, { format: "svg", filename: fileName(titles), width, height: layout.height });
}

// A row for each point. Where an axis has only positions, the point's label says what they stand for.
function pointsOf(trace, { xaxis, yaxis }) {
  const x = unpack(trace.x), y = unpack(trace.y), z = [...unpack(trace.z)].flat(), bars = trace.error_y;
  const along = (axis, value, otherwise) => (
    axis.visible === false || axis.ticktext ? {} : { [axis.type === "date" ? "time" : axis.title?.text || otherwise]: value }
  );
  const place = (i, j) => ({ series: trace.name, ...along(xaxis, x[i], "x"), ...along(yaxis, y[j], "y") });
  if (trace.z) return z.map((value, k) => ({ ...place(k % x.length, Math.floor(k / x.length)), value }));
  if (trace.hoverinfo === "skip") return [];
  return Array.from(y, (value, i) => ({
    series: trace.name, ...(trace.hovertext && { label: trace.hovertext[i] }), ...place(i, i),
    ...(trace.customdata && { value: trace.customdata[i] }),
    ...(Number.isFinite(bars?.array[i]) && { low: value - (bars.arrayminus ?? bars.array)[i], high: value + bars.array[i] }),
  }));
}

function saveAsCsv(plot, figure, titles) {
  const rows = plot.data.flatMap((trace) => pointsOf(trace, plot.layout));
  const columns = [...new Set(rows.flatMap(Object.keys))];
  // An apostrophe keeps a spreadsheet from taking a name for a formula.
  const cell = (value) => (
    typeof value === "string" ? `"${unescaped(value).replace(/^\s*[=+\-@]/, "'$&").replaceAll('"', '""')}"`
      : Number.isFinite(value) ? Number(value.toPrecision(7)) : ""
  );
  const lines = [columns, ...rows.map((row) => columns.map((name) => row[name]))].map((cells) => `${cells.map(cell).join()}\r\n`);
  const href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: `${fileName(titles)}.csv` }).click();
}
