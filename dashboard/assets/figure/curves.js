// Figures of values over time: controls over the horizon, and losses over training.

import { fill, h, svg } from "../dom.js";
import { COLORS, Frame, lineMark, round, saveButton, span, stretched } from "./frame.js";
import { bounds, controlLabel, timeAxis } from "./geometry.js";

const SIZE = { width: 410, height: 250 };
const MOST_LINES = 60;
const MOST_POINTS = 600;

/**
 * One control along each trajectory, with the mean and the bounds.
 * @param {Problem} problem
 * @param {Vector[][]} controls By trajectory, then by step.
 * @param {number} index
 * @param {string} name Of the saved file.
 * @param {{pooled?: Vector[][], range?: Vector}} view Other controls to keep room for, or the very range to show.
 */
export function controlFigure(problem, controls, index, name, { pooled, range } = {}) {
  const dt = problem.dynamics.dt ?? 1;
  const series = controls.map((steps) => steps.map((control) => control[index]));
  const mean = series[0].map(
    (_, step) => series.reduce((sum, values) => sum + values[step], 0) / series.length,
  );
  const [drawn, limits] = [series.slice(0, MOST_LINES), bounds(problem, index)];
  const keys = [
    { text: "samples", mark: lineMark("#85b0d1") },
    { text: "mean", mark: lineMark(COLORS.ink) },
  ];
  if (limits.length > 0) keys.push({ text: "bound", mark: lineMark(COLORS.orange, "5 3") });
  const shown = [...drawn.flat(), ...mean, ...limits];
  const others = pooled?.flatMap((steps) => steps.map((control) => control[index]));
  range ??= others ? stretched(span([...others, ...limits], 0.08), shown) : span(shown, 0.08);
  const [x, y] = [timeAxis(problem, mean.length), { label: controlLabel(problem, index), range }];
  const frame = new Frame({ title: `Control ${index} over time`, ...SIZE, x, y, keys });

  // A control is held until the next step.
  const held = (/** @type {Vector} */ values) =>
    frame.line(
      values.flatMap((value, step) => [
        [step * dt, value],
        [(step + 1) * dt, value],
      ]),
    );
  const lines = limits.map((limit) => svg("path", { d: frame.line(x.range.map((time) => [time, limit])) }));
  const cursor = svg("path", { stroke: COLORS.grey, "stroke-width": 1 });
  frame.layer.append(
    svg(
      "g",
      { stroke: COLORS.blue, "stroke-width": 0.6, "stroke-opacity": 0.25 },
      ...drawn.map((values) => svg("path", { d: held(values) })),
    ),
    svg("path", { d: held(mean), stroke: COLORS.ink, "stroke-width": 1.4 }),
    svg(
      "g",
      { "data-layer": "bounds", stroke: COLORS.orange, "stroke-width": 1.2, "stroke-dasharray": "5 3" },
      ...lines,
    ),
    cursor,
  );
  const holder = h("div", { class: "figure" }, frame.element);
  return {
    element: h("div", { class: "panel" }, holder, saveButton(holder, name)),
    range,
    seek: (/** @type {number} */ step) =>
      cursor.setAttribute("d", `M${round(frame.x(step * dt))} 0V${SIZE.height}`),
  };
}

/** @typedef {"cost" | "running_cost" | "kl" | "w2_ratio" | "collision_rate"} Measure */

/** @type {{title: string, measures: [Measure, string, string][]}[]} Each measure has a name and a colour. */
const CHARTS = [
  {
    title: "cost",
    measures: [
      ["cost", "objective", COLORS.blue],
      ["running_cost", "running cost", COLORS.orange],
    ],
  },
  { title: "KL divergence", measures: [["kl", "KL", COLORS.blue]] },
  { title: "W₂ over its floor", measures: [["w2_ratio", "ratio", COLORS.blue]] },
  { title: "collision rate", measures: [["collision_rate", "rate", COLORS.blue]] },
];

/**
 * The training curves. Each is shown once it has a point.
 * @param {string} name What the saved files' names begin with.
 */
export function lossFigures(name) {
  const panels = CHARTS.map((chart) => {
    const holder = h("div", { class: "figure" });
    const save = saveButton(holder, `${name}-${chart.measures[0][0]}`);
    return { chart, holder, panel: h("div", { class: "panel", hidden: true }, holder, save) };
  });
  const show = (/** @type {Metric[]} */ metrics) => {
    for (const { chart, holder, panel } of panels) {
      panel.hidden = metrics.every((metric) => metric[chart.measures[0][0]] == null);
      if (!panel.hidden) fill(holder, lossFigure(chart, metrics));
    }
  };
  return { element: h("div", { class: "panels" }, ...panels.map(({ panel }) => panel)), show };
}

/**
 * @param {(typeof CHARTS)[number]} chart
 * @param {Metric[]} metrics
 */
function lossFigure({ title, measures }, metrics) {
  const curves = measures.map(([measure]) => {
    const points = metrics.flatMap((metric) =>
      metric[measure] == null ? [] : [[metric.iteration, metric[measure]]],
    );
    const stride = Math.ceil(points.length / MOST_POINTS);
    return points.filter((_, index) => index % stride === 0 || index === points.length - 1);
  });
  const values = curves.flat().map(([, value]) => value);
  const log = Math.min(...values) > 0 && Math.max(...values) > 100 * Math.min(...values);
  const frame = new Frame({
    title: `Training: ${title}`,
    ...SIZE,
    x: { label: { text: "iteration" }, range: span([0, metrics.at(-1)?.iteration || 1], 0.02), whole: true },
    y: { label: { text: title }, range: span(log ? values.map(Math.log10) : values, 0.08), log },
    keys: measures.length > 1 ? measures.map(([, text, color]) => ({ text, mark: lineMark(color) })) : [],
  });
  curves.forEach((points, index) => {
    const [measure, , color] = measures[index];
    const line = svg("path", {
      "data-layer": measure,
      d: frame.line(points),
      stroke: color,
      "stroke-width": 1.5,
    });
    frame.layer.append(line, frame.dots(points.slice(-1), color, 2.5));
  });
  return frame.element;
}
