// The picture of a problem in two coordinates: start, target, obstacles, requirements, and any trajectories.

import { fill, svg } from "../dom.js";
import { AffineReader, readsOnly } from "./affine.js";
import { COLORS, Frame, lineMark, span, stretched } from "./frame.js";
import { between, outline, placesOf, stateNames, timeAxis } from "./geometry.js";
import { SOLID, glow, sight } from "./obstacles.js";
import { boundaries, crossings, drawRing, drawWall } from "./requirements.js";

/** Stands for time in a pair of axes. Only the first may be time. */
export const TIME = -1;

/** A target on the circle is drawn at no more turns than this. */
const MOST_TURNS = 8;

/**
 * @typedef {object} View
 * @property {number[]} pair The coordinates on the two axes.
 * @property {import("./frame.js").Label[]} labels Of all coordinates.
 * @property {boolean | undefined} equal Whether the scales are equal. By default, where that fits.
 * @property {Vector[]} [ranges] Of the two axes. By default they take in all that is drawn.
 * @property {number} width
 * @property {number} height
 */

/**
 * @param {Problem} problem
 * @param {Flights | null} flights
 * @param {View} view
 * @returns {{element: SVGElement, equal: boolean, ranges: Vector[], seek: (step: number) => void}}
 */
export function scene(problem, flights, { pair, labels, equal, ranges, width, height }) {
  const steps = flights?.steps.at(-1) ?? problem.horizon;
  const dt = problem.dynamics.dt ?? 1;
  const isTimed = pair[0] === TIME;
  const paths = (flights?.states ?? []).map((states) => {
    return states.map((state, index) => pair.map((axis) => state[axis] ?? (flights?.steps[index] ?? 0) * dt));
  });
  const start =
    flights || isTimed
      ? { lines: [], points: paths.map(([first]) => first) }
      : outline(problem.initial, pair);
  const names = stateNames(problem, labels.length);
  const angles = placesOf(problem.dynamics.angles ?? [], names);
  const reader = new AffineReader(problem, names, flights?.held);
  const target = atEachTurn(
    targetOutline(problem, flights, names, reader, pair),
    paths.map((path) => path[path.length - 1]),
    // A formula sees an angle as it is.
    pair.map((axis) => angles.includes(axis) && !problem.target?.of),
  );
  const dashes = problem.target?.within ? "4 3" : undefined;
  const { walls, rings } = boundaries(problem, reader, pair, steps);
  const obstacles = (problem.obstacles ?? []).flatMap(
    (obstacle) => sight(obstacle, steps, names, pair) ?? [],
  );

  const outlines = [start, target].flatMap(({ lines, points }) => [
    points,
    ...lines.map((line) => line.points),
  ]);
  const everything = [...paths, ...outlines, ...obstacles.map(({ corners }) => corners)].flat();
  const [x, y] = pair.map((axis, place) => {
    if (ranges) return { label: labels[axis], range: ranges[place] };
    const values = everything.map((point) => point[place]);
    // A bound far from every trajectory would only shrink them.
    const [low, high] = flights ? span(values, 1) : [-Infinity, Infinity];
    const edges = [
      ...crossings(walls, place),
      ...rings.flatMap(({ points }) => points.map((point) => point[place])),
    ];
    const shown = [...values, ...edges.filter((value) => low <= value && value <= high)];
    const pooled = flights?.pooled?.flatMap((states) => states.map((state) => state[axis]));
    return { label: labels[axis], range: pooled ? stretched(span(pooled), shown) : span(shown) };
  });
  const aspect = (x.range[1] - x.range[0]) / (y.range[1] - y.range[0]);
  equal = !isTimed && (equal ?? (aspect < 8 && aspect > 1 / 4));

  const isShown = (/** @type {typeof start} */ { lines, points }) => lines.length + points.length > 0;
  const keys = [
    isShown(start) && { text: "start", mark: lawMark(start, COLORS.grey) },
    flights && { text: "state", mark: svg("circle", { r: 3, fill: COLORS.blue }) },
    isShown(target) && {
      text: dashes ? "end within" : "target",
      mark: lawMark(target, COLORS.orange, dashes),
    },
    walls.length + rings.length > 0 && { text: "required", mark: lineMark(COLORS.green) },
    obstacles.some(({ isSoft }) => isSoft) && {
      text: "potential",
      mark: svg("circle", { r: 6, fill: COLORS.purple, opacity: 0.35 }),
    },
    obstacles.some(({ isSoft }) => !isSoft) && {
      text: obstacles.some(({ isShadow }) => isShadow) ? "keep out (projected)" : "keep out",
      mark: svg("rect", { x: -7, y: -5, width: 14, height: 10, ...SOLID }),
    },
  ].flatMap((key) => key || []);
  const time = timeAxis(problem, steps);
  const across = isTimed ? { ...time, range: span(time.range, 0.03) } : x;
  const frame = new Frame({
    title: flights ? "Trajectories" : "The problem",
    width,
    height,
    x: across,
    y,
    keys,
    equal,
  });
  frame.definitions.append(glow(`${frame.id}-glow`));

  const shapes = svg("g", { "data-layer": "obstacles" });
  const limits = svg("g", { "data-layer": "requirements" });
  const goal = drawLaw(frame, "target", target, COLORS.orange, dashes);
  const cloud = svg("g", { "data-layer": "particles" });
  const stamp = svg("text", { x: frame.box.right, y: frame.box.top - 13.5, "text-anchor": "end" });
  const opacity = Math.min(0.9, 2.6 / Math.sqrt(paths.length));
  const lines = paths.map((path) => svg("path", { d: frame.line(path) }));
  frame.layer.append(
    shapes,
    limits,
    svg(
      "g",
      { "data-layer": "trajectories", stroke: COLORS.blue, "stroke-width": 0.6, "stroke-opacity": opacity },
      ...lines,
    ),
    drawLaw(frame, "start", start, COLORS.grey),
    ...(target.lines.length > 0 ? [cloud, goal] : [goal, cloud]),
  );
  frame.element.append(stamp);

  const seek = (/** @type {number} */ step) => {
    fill(shapes, ...obstacles.map((obstacle) => obstacle.draw(frame, step, isTimed ? dt : null)));
    fill(
      limits,
      ...walls.map((wall) => drawWall(frame, wall, step, isTimed ? dt : null)),
      ...rings.map((ring) => drawRing(frame, ring, step)),
    );
    if (!flights) return;
    const index = Math.min(
      flights.steps.findLastIndex((kept) => kept <= step),
      flights.steps.length - 2,
    );
    const [before, after] = flights.steps.slice(index, index + 2);
    fill(
      cloud,
      frame.dots(
        paths.map((path) => between(path, index + (step - before) / (after - before))),
        COLORS.blue,
      ),
    );
    fill(stamp, svg("tspan", { "font-style": "italic" }, "k"), ` = ${Math.round(step)}`);
  };
  return { element: frame.element, equal, ranges: [x.range, y.range], seek };
}

/** @typedef {ReturnType<typeof outline>} Outline */

/**
 * Contours where the target has them, or else its samples. Nothing if it leaves an axis free.
 * Of a target's formulas, only one that is linear in a single state gives that state a place.
 * @param {Problem} problem
 * @param {Flights | null} flights
 * @param {string[]} names
 * @param {AffineReader} reader
 * @param {number[]} pair
 * @returns {Outline}
 */
function targetOutline(problem, flights, names, reader, pair) {
  const { target } = problem;
  const nothing = { lines: [], points: [] };
  if (!target) return nothing;
  const formulas = target.of?.map((text) => reader.formula(text));
  const places = pair.map((axis) => {
    if (formulas) return formulas.findIndex((formula) => formula && readsOnly(formula, [axis]));
    return placesOf(target.dims ?? names, names).indexOf(axis);
  });
  if (places.some((place, index) => place < 0 && pair[index] !== TIME)) return nothing;
  const inStates = (/** @type {Vector} */ point) => {
    return point.map((value, index) => {
      const formula = formulas?.[places[index]];
      return formula ? (value - formula[names.length]) / formula[pair[index]] : value;
    });
  };
  const exact = pair[0] === TIME ? nothing : outline(target, places);
  if (exact.lines.length > 0 || !flights) {
    const lines = exact.lines.map((line) => ({ ...line, points: line.points.map(inStates) }));
    return { lines, points: exact.points.map(inStates) };
  }
  // Against time they stand just after the end, where the cloud does not hide them.
  const end = 1.015 * timeAxis(problem, flights.steps.at(-1)).range[1];
  const points = flights.target_samples.map((point) => inStates(places.map((place) => point[place] ?? end)));
  return { lines: [], points };
}

/**
 * A target on the circle, at each of the turns where trajectories end.
 * @param {Outline} target
 * @param {Vector[]} ends
 * @param {boolean[]} isAngle For each axis.
 * @returns {Outline}
 */
function atEachTurn(target, ends, isAngle) {
  const all = [...target.points, ...target.lines.flatMap(({ points }) => points)];
  if (all.length === 0 || ends.length === 0) return target;
  const center = [0, 1].map((axis) => all.reduce((sum, point) => sum + point[axis], 0) / all.length);
  const turns = ends.map((end) => {
    return center.map((value, axis) => (isAngle[axis] ? Math.round((end[axis] - value) / (2 * Math.PI)) : 0));
  });
  const distinct = [...new Map(turns.map((turn) => [`${turn}`, turn])).values()].slice(0, MOST_TURNS);
  const shifted = (/** @type {Vector[]} */ points, /** @type {Vector} */ turn) => {
    return points.map((point) => point.map((value, axis) => value + 2 * Math.PI * turn[axis]));
  };
  return {
    lines: distinct.flatMap((turn) =>
      target.lines.map((line) => ({ ...line, points: shifted(line.points, turn) })),
    ),
    points: distinct.flatMap((turn) => shifted(target.points, turn)),
  };
}

/**
 * @param {Outline} law
 * @param {string} color
 * @param {string} [dashes]
 */
function lawMark({ lines }, color, dashes) {
  const ring = { rx: 8, ry: 5, fill: "none", stroke: color, "stroke-width": 1.3, "stroke-dasharray": dashes };
  return lines.length > 0 ? svg("ellipse", ring) : svg("circle", { r: 3, fill: color });
}

/**
 * @param {Frame} frame
 * @param {string} name
 * @param {Outline} law
 * @param {string} color
 * @param {string} [dashes]
 */
function drawLaw(frame, name, { lines, points }, color, dashes) {
  const rings = lines.map((line) => {
    return svg("path", {
      d: `${frame.line(line.points)}Z`,
      stroke: color,
      "stroke-width": [1.5, 1, 0.6][line.level - 1],
      "stroke-linecap": "round",
      "stroke-dasharray": dashes,
    });
  });
  return svg("g", { "data-layer": name }, frame.dots(points, color, 1.7), ...rings);
}
