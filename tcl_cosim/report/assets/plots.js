// How one figure looks, given the ticked policies and the chosen one.
"use strict";

const FADED_FROM = 5; // ticked policies, whose lines would otherwise bury the two that matter
const GLYPHS = {
  circle: "●", square: "■", diamond: "◆", "triangle-up": "▲", "triangle-down": "▼", star: "★", cross: "✚", x: "✖",
  "circle-open": "○", "square-open": "□", "diamond-open": "◇",
};

// An array's values, if need be from Plotly's binary form.
function unpack(packed) {
  if (packed?.bdata === undefined) return packed ?? [];
  const bytes = Uint8Array.from(atob(packed.bdata), (c) => c.charCodeAt(0));
  return new (packed.dtype === "f8" ? Float64Array : Float32Array)(bytes.buffer);
}

// Times come as milliseconds on the study's clock. Plotly would move those into the reader's time zone, but not texts.
function withClockTimes(trace, layout) {
  if (layout.xaxis?.type !== "date" || !trace.x?.bdata) return trace;
  const asText = (ms) => new Date(Math.round(ms)).toISOString().slice(0, 19).replace("T", " ");
  return { ...trace, x: Array.from(unpack(trace.x), asText) };
}

const unescaped = (text) => text.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&#37;", "%").replaceAll("&amp;", "&");

function tracesOf(figure, view, maps, zoomed) {
  if (figure.mode in maps) return view.ticked[view.chosen] ? maps[figure.mode](view.chosen) : [];
  figure.data = figure.data.map((trace) => withClockTimes(trace, figure.layout));
  const traces = figure.data.filter((trace) => (view.ticked[trace.meta] ?? true) && (trace.zoomed ?? zoomed) === zoomed);
  if (figure.mode === "chosen") return traces.filter((trace) => trace.meta === view.chosen);
  return figure.mode === "lines" ? traces.map((trace) => emphasised(trace, view)) : traces;
}

// The baseline, which has a layer of its own, and the chosen policy stand out from the rest.
function emphasised(trace, view) {
  if (trace.meta === view.chosen) return { ...trace, zorder: 2, line: { ...trace.line, width: 2.4 } };
  if (trace.zorder || view.ticked.filter(Boolean).length < FADED_FROM) return trace;
  return { ...trace, opacity: 0.55, line: { ...trace.line, width: 1.2 } };
}

// The legend's entries. It is part of the page and not of the plot, so that it can never cover the data.
function legendOf(traces, layout) {
  const named = layout.showlegend === false ? [] : traces.filter((t) => t.name && t.showlegend !== false && !t.z);
  return [...named, ...(layout.shapes ?? [])].map(({ name, mode = "lines", line, marker, opacity = 1 }) => {
    const entry = document.createElement("li"), sample = document.createElement("i");
    sample.style.color = (mode.includes("lines") ? line : marker).color;
    sample.style.opacity = opacity;
    if (mode.includes("markers")) sample.textContent = GLYPHS[marker?.symbol ?? "circle"];
    if (mode.includes("lines")) {
      const stroke = { solid: "solid", dot: "dotted" }[line.dash ?? "solid"] ?? "dashed";
      sample.style.setProperty("--stroke", `${Math.ceil(line.width ?? 2)}px ${stroke}`);
    }
    entry.append(sample, unescaped(name));
    return entry;
  });
}

// `zoom` has the ranges that the reader chose, by axis.
function layoutOf(figure, traces, width, zoom, draggable) {
  const own = structuredClone(figure.layout);
  const layout = {
    width, height: 290, margin: { l: 60, r: 15, t: 8, b: 35 }, paper_bgcolor: "#fff0", plot_bgcolor: "#fff0",
    font: { family: "system-ui, sans-serif", size: 12, color: "#222" },
    hoverlabel: { namelength: -1, ...(own.hovermode && { bgcolor: "#fff" }) },
    dragmode: draggable && "zoom", ...own, showlegend: false,
  };
  // Room around each limit, so that a flat line gets no axis of rounding errors.
  const include = (own.shapes ?? []).flatMap((limit) => [0.995 * limit.y0, 1.005 * limit.y0]);
  if (zoom.xaxis && !zoom.yaxis && own.xaxis?.type === "date") zoom = { ...zoom, yaxis: rangeWithin(zoom.xaxis, traces, include) };
  for (const name of ["xaxis", "yaxis"]) {
    layout[name] = {
      gridcolor: "#e8e8e8", zerolinecolor: "#ccc", automargin: true, ticklabelstandoff: 5, fixedrange: !draggable,
      ...(own[name]?.type !== "date" && { hoverformat: ",.5~r" }),
      ...own[name], ...(zoom[name] && { range: [...zoom[name]], autorange: false }),
      ...(!traces.length && { visible: false }),
    };
  }
  if (include.length) layout.yaxis.autorangeoptions = { include };
  if (!traces.length) layout.shapes = [];
  // On a phone, long names of buses would leave no room for their cells. A tap still names one.
  if (width < 500 && own.yaxis?.type === "category" && traces[0]?.y.some((name) => name.length > 8)) layout.yaxis.showticklabels = false;
  return layout;
}

// A range for the values between two times, with the `limits`, and with each line's way in and out.
function rangeWithin([from, to], traces, limits) {
  const values = traces.filter((trace) => !trace.z).flatMap(({ x, y, mode }) => {
    const reach = Number(mode.includes("lines"));
    return [...unpack(y)].filter((value, i) => Number.isFinite(value) && (x[i + reach] ?? x[i]) >= from && (x[i - reach] ?? x[i]) <= to);
  });
  if (!values.length) return undefined;
  const [low, high] = [Math.min, Math.max].map((pick) => [...values, ...limits].reduce((a, b) => pick(a, b)));
  const room = 0.05 * (high - low || Math.abs(high) || 1);
  return [low - room, high + room];
}
