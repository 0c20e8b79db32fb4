// Builds the two maps' traces for one policy, from geometry that all policies share.
"use strict";

const MOST_TRANSFORMERS = 40;

function mapMakers(map) {
  const x = unpack(map.x), y = unpack(map.y), open = new Set(map.open);
  const branches = map.ends.map((_, i) => i);
  const dot = x.length > 1000 ? 4 : x.length > 100 ? 7 : 13;
  const middle = (along, i) => (along[map.ends[i][0]] + along[map.ends[i][1]]) / 2;

  // A diagram's branches turn a corner, so that they never cross.
  const route = ([a, b]) => {
    const [near, far] = x[a] <= x[b] ? [a, b] : [b, a];
    return map.toScale ? [[a, a], [b, b]] : [[near, near], [near, far], [far, far]];
  };
  const wires = (pairs, line, rest) => ({
    x: pairs.flatMap((pair) => [...route(pair).map(([i]) => x[i]), null]),
    y: pairs.flatMap((pair) => [...route(pair).map(([, j]) => y[j]), null]),
    mode: "lines", line, hoverinfo: "skip", showlegend: false, ...rest,
  });
  const ends = (list) => list.map((i) => map.ends[i]);
  const openWires = () => ({
    ...wires([], { color: "#bbb", width: 1, dash: "dot" }, { name: "open", showlegend: open.size > 0 }),
    x: ends(map.open).flatMap(([a, b]) => [x[a], x[b], null]),
    y: ends(map.open).flatMap(([a, b]) => [y[a], y[b], null]),
  });
  const supply = () => ({
    x: map.sources.map((i) => x[i]), y: map.sources.map((i) => y[i]), mode: "markers",
    name: "supply", hoverinfo: "skip", showlegend: true,
    marker: { symbol: "square-open", size: 20, color: "#222", line: { width: 1.5 } },
  });
  // The legend names each ring, since a label on the map would cover it.
  const ring = (at, name, symbol) => ({
    x: [at[0]], y: [at[1]], mode: "markers", name, hoverinfo: "skip", showlegend: true, cliponaxis: false,
    marker: { symbol, size: 26, color: "#222", line: { width: 2.5 } },
  });
  const centre = (i) => {
    const [a, b] = map.ends[i];
    return [middle(x, i), map.toScale ? middle(y, i) : y[x[a] <= x[b] ? b : a]];
  };
  const closed = branches.filter((i) => !open.has(i));

  function voltage(policy) {
    const pu = unpack(map.voltage[policy]);
    // The worst are drawn last, on top.
    const buses = [...pu.keys()].filter((i) => !isNaN(pu[i]));
    buses.sort((a, b) => Math.abs(pu[a] - 1) - Math.abs(pu[b] - 1));
    const worst = map.worstBus[policy], label = (i) => `${map.busNames[i]}: ${pu[i].toFixed(4)} pu`;
    const outline = { color: "#555", width: dot > 4 ? 0.5 : 0 };
    return [
      wires([...ends(closed), ...map.links], { color: "#999", width: 1 }), openWires(), supply(),
      {
        x: buses.map((i) => x[i]), y: buses.map((i) => y[i]), mode: "markers", showlegend: false,
        marker: { ...map.voltageScale, color: buses.map((i) => pu[i]), size: dot, line: outline },
        hovertext: buses.map((i) => map.busNames[i]), customdata: buses.map((i) => pu[i]),
        hovertemplate: "%{hovertext}: %{customdata:.4f} pu<extra></extra>",
      },
      ...(buses.length ? [ring([x[worst], y[worst]], `worst: ${label(worst)}`, "circle-open")] : []),
    ];
  }

  function loading(policy) {
    const pct = unpack(map.loading[policy]), limit = map.loadingLimit;
    const bands = [
      ["no rating", "#bbbbbb", 1, (v) => isNaN(v)],
      [`up to ${limit / 2}%`, "#92C5DE", 1.5, (v) => v <= limit / 2],
      [`to ${limit * 4 / 5}%`, "#2166AC", 2.5, (v) => v > limit / 2 && v <= limit * 0.8],
      [`to ${limit}%`, "#E69F00", 3.5, (v) => v > limit * 0.8 && v <= limit],
      [`over ${limit}%`, "#B2182B", 5, (v) => v > limit],
    ];
    const label = (i) => `${map.branchNames[i]}: ${isNaN(pct[i]) ? "no rating" : pct[i].toFixed(1) + "%"}`;
    // Many transformers would hide the lines, so then only the loaded ones show, and small.
    const crowded = branches.length - map.lines > MOST_TRANSFORMERS;
    const shown = (i) => i >= map.lines && (!crowded || pct[i] > limit * 0.8);
    const traces = bands.map(([name, color, width, holds]) => {
      const mine = closed.filter((i) => holds(pct[i]));
      const lines = crowded ? mine.filter((i) => i < map.lines) : mine;
      return {
        lines: { ...wires(ends(lines), { color, width }, { name, showlegend: mine.length > 0 }), ...(!lines.length && { x: [null], y: [null] }) },
        symbols: {
          x: mine.map((i) => centre(i)[0]), y: mine.map((i) => centre(i)[1]),
          marker: { color, symbol: "diamond", size: crowded ? 6 : 15, opacity: mine.map((i) => Number(shown(i))) },
          mode: "markers", hovertext: mine.map((i) => map.branchNames[i]), customdata: mine.map((i) => pct[i]),
          text: mine.map(label), hovertemplate: "%{text}<extra></extra>", showlegend: false,
        },
      };
    });
    const layers = crowded ? ["symbols", "lines"] : ["lines", "symbols"];
    const rated = closed.filter((i) => !isNaN(pct[i]));
    const highest = rated.length ? [rated.reduce((a, b) => (pct[b] > pct[a] ? b : a))] : [];
    const thin = crowded ? ends(closed.filter((i) => i >= map.lines)) : [];
    return [
      wires([...map.links, ...thin], { color: "#bbb", width: 1 }), openWires(), supply(),
      ...layers.flatMap((layer) => traces.map((band) => band[layer])),
      ...highest.map((i) => ring(centre(i), `highest: ${label(i)}`, "circle-open")),
      ...map.watched.map((i) => ring(centre(i), `watched: ${label(i)}`, "diamond-open")),
    ];
  }

  return { "voltage-map": voltage, "loading-map": loading };
}
