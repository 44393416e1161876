// The picture of a problem in two coordinates: start, target, obstacles, and trajectories if there are any.

import { fill, svg } from "../dom.js";
import { COLORS, Frame, round, span } from "./frame.js";
import { between, extent, outline, timeAxis } from "./geometry.js";

/** Stands for time in a pair of axes. Only the first may be time. */
export const TIME = -1;

const SOLID = { fill: "#cfd4db", stroke: COLORS.ink, "stroke-width": 0.9 };
/** How many radii of a potential are shaded. Beyond, it is under 2% of its peak. */
const REACH = 2;

/**
 * @typedef {object} View
 * @property {number[]} pair The coordinates on the two axes.
 * @property {import("./frame.js").Label[]} labels Of all coordinates.
 * @property {boolean | undefined} equal Whether the scales are equal. By default, where that fits.
 * @property {number} width
 * @property {number} height
 */

/**
 * @param {Problem} problem
 * @param {Flights | null} flights
 * @param {View} view
 * @returns {{element: SVGElement, equal: boolean, seek: (step: number) => void}}
 */
export function scene(problem, flights, { pair, labels, equal, width, height }) {
  const dt = problem.dynamics.dt ?? 1;
  const isTimed = pair[0] === TIME;
  const paths = (flights?.states ?? []).map((states) => {
    return states.map((state, index) => pair.map((axis) => state[axis] ?? (flights?.steps[index] ?? 0) * dt));
  });
  const start =
    flights || isTimed
      ? { lines: [], points: paths.map(([first]) => first) }
      : outline(problem.initial, pair);
  const target = targetOutline(problem, flights, pair);
  const obstacles = (problem.obstacles ?? []).flatMap(
    (obstacle) => project(obstacle, problem.horizon, pair) ?? [],
  );

  const outlines = [start, target].flatMap(({ lines, points }) => [
    points,
    ...lines.map((line) => line.points),
  ]);
  const everything = [...paths, ...outlines, ...obstacles.map(({ corners }) => corners)].flat();
  const [x, y] = pair.map((axis, place) => ({
    label: labels[axis],
    range: span(everything.map((point) => point[place])),
  }));
  const aspect = (x.range[1] - x.range[0]) / (y.range[1] - y.range[0]);
  equal = !isTimed && (equal ?? (aspect < 8 && aspect > 1 / 4));

  const isShown = (/** @type {typeof start} */ { lines, points }) => lines.length + points.length > 0;
  const keys = [
    isShown(start) && { text: "start", mark: lawMark(start, COLORS.grey) },
    flights && { text: "state", mark: svg("circle", { r: 3, fill: COLORS.blue }) },
    isShown(target) && { text: "target", mark: lawMark(target, COLORS.orange) },
    obstacles.some(({ isSoft }) => isSoft) && {
      text: "potential",
      mark: svg("circle", { r: 6, fill: COLORS.purple, opacity: 0.35 }),
    },
    obstacles.some(({ isSoft }) => !isSoft) && {
      text: obstacles.some(({ isShadow }) => isShadow) ? "keep out (projected)" : "keep out",
      mark: svg("rect", { x: -7, y: -5, width: 14, height: 10, ...SOLID }),
    },
  ].flatMap((key) => key || []);
  const across = isTimed ? { ...timeAxis(problem), range: span(timeAxis(problem).range, 0.03) } : x;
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
  const cloud = svg("g", { "data-layer": "particles" });
  const stamp = svg("text", { x: frame.box.right, y: frame.box.top - 13.5, "text-anchor": "end" });
  const opacity = Math.min(0.9, 2.6 / Math.sqrt(paths.length));
  const lines = paths.map((path) => svg("path", { d: frame.line(path) }));
  frame.layer.append(
    shapes,
    svg(
      "g",
      { "data-layer": "trajectories", stroke: COLORS.blue, "stroke-width": 0.6, "stroke-opacity": opacity },
      ...lines,
    ),
    drawLaw(frame, "start", start, COLORS.grey),
    ...(target.lines.length > 0
      ? [cloud, drawLaw(frame, "target", target, COLORS.orange)]
      : [drawLaw(frame, "target", target, COLORS.orange), cloud]),
  );
  frame.element.append(stamp);

  const seek = (/** @type {number} */ step) => {
    fill(shapes, ...obstacles.map((obstacle) => drawObstacle(frame, obstacle, step, isTimed ? dt : null)));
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
  return { element: frame.element, equal, seek };
}

/** @typedef {ReturnType<typeof outline>} Outline */

/**
 * Contours where the target has them, or else its samples. Nothing if it leaves an axis free.
 * @param {Problem} problem
 * @param {Flights | null} flights
 * @param {number[]} pair
 * @returns {Outline}
 */
function targetOutline(problem, flights, pair) {
  const places = pair.map((axis) => problem.target.dims?.indexOf(axis) ?? axis);
  if (places.some((place, index) => place < 0 && pair[index] !== TIME)) return { lines: [], points: [] };
  const exact = pair[0] === TIME ? { lines: [], points: [] } : outline(problem.target, places);
  if (exact.lines.length > 0 || !flights) return exact;
  // Against time they stand just after the end, where the cloud does not hide them.
  const end = 1.015 * timeAxis(problem).range[1];
  return {
    lines: [],
    points: flights.target_samples.map((point) => places.map((place) => point[place] ?? end)),
  };
}

/**
 * @param {Outline} law
 * @param {string} color
 */
function lawMark({ lines }, color) {
  const ring = { rx: 8, ry: 5, fill: "none", stroke: color, "stroke-width": 1.3 };
  return lines.length > 0 ? svg("ellipse", ring) : svg("circle", { r: 3, fill: color });
}

/**
 * @param {Frame} frame
 * @param {string} name
 * @param {Outline} law
 * @param {string} color
 */
function drawLaw(frame, name, { lines, points }, color) {
  const rings = lines.map((line) => {
    return svg("path", {
      d: `${frame.line(line.points)}Z`,
      stroke: color,
      "stroke-width": [1.5, 1, 0.6][line.level - 1],
      "stroke-linecap": "round",
    });
  });
  return svg("g", { "data-layer": name }, frame.dots(points, color, 1.7), ...rings);
}

/**
 * An obstacle as seen along the two axes, with NaN on an axis that it does not bound.
 * Null where the picture would mislead: paths that pass beside it would seem to go through.
 * @param {Obstacle} obstacle
 * @param {number} horizon
 * @param {number[]} pair
 */
function project(obstacle, horizon, pair) {
  const { dims } = extent(obstacle, 0);
  const places = pair.map((axis) => dims.indexOf(axis));
  if (places.filter((place) => place >= 0).length < Math.min(2, dims.length)) return null;
  const extents = Array.from({ length: horizon + 1 }, (_, step) => extent(obstacle, step));
  const centers = extents.map(({ center }) => places.map((place) => center[place] ?? NaN));
  const halves = extents.map(({ half }) => places.map((place) => half[place] ?? NaN));
  const corners = centers.flatMap((center, step) => {
    return [-1, 1].map((sign) => center.map((value, axis) => value + sign * halves[step][axis]));
  });
  const moves = centers.some((center) => `${center}` !== `${centers[0]}`);
  return {
    isSoft: obstacle.type === "gaussian",
    isBox: obstacle.type === "box",
    isBand: dims.length === 1,
    isShadow: dims.length > 2,
    moves,
    centers,
    halves,
    corners,
  };
}

/**
 * @param {Frame} frame
 * @param {NonNullable<ReturnType<typeof project>>} obstacle
 * @param {number} step
 * @param {number | null} dt Set if the first axis is time.
 */
function drawObstacle(frame, { isSoft, isBox, isBand, moves, centers, halves, corners }, step, dt) {
  const style = isSoft ? { fill: COLORS.purple, opacity: 0.25 } : SOLID;
  if (dt !== null) {
    const [low, high] = [0, 1].map((side) =>
      centers.map((_, index) => [index * dt, corners[2 * index + side][1]]),
    );
    return svg("path", { d: `${frame.line([...low, ...high.reverse()])}Z`, ...style });
  }
  const [center, half] = [between(centers, step), between(halves, step)];
  const { right, bottom } = frame.box;
  const [cx, rx] = isNaN(half[0]) ? [0, 2 * right] : [frame.x(center[0]), frame.x(half[0]) - frame.x(0)];
  const [cy, ry] = isNaN(half[1]) ? [0, 2 * bottom] : [frame.y(center[1]), frame.y(0) - frame.y(half[1])];
  const oval = (/** @type {number} */ size) => ({
    cx: round(cx),
    cy: round(cy),
    rx: round(size * rx),
    ry: round(size * ry),
  });
  const track =
    moves &&
    !isBand &&
    svg("path", {
      d: frame.line(centers),
      stroke: COLORS.ink,
      "stroke-width": 0.7,
      "stroke-dasharray": "4 3",
    });
  if (isBox || isBand) {
    return svg(
      "g",
      {},
      track,
      svg("rect", {
        x: round(cx - rx),
        y: round(cy - ry),
        width: round(2 * rx),
        height: round(2 * ry),
        ...style,
      }),
    );
  }
  return svg(
    "g",
    {},
    track,
    svg("ellipse", isSoft ? { ...oval(REACH), fill: `url(#${frame.id}-glow)` } : { ...oval(1), ...SOLID }),
  );
}

/**
 * A shade in proportion to exp(−r²).
 * @param {string} id
 */
function glow(id) {
  const stops = Array.from({ length: 11 }, (_, index) => {
    const strength = index < 10 ? 0.6 * Math.exp(-(((REACH * index) / 10) ** 2)) : 0;
    return svg("stop", {
      offset: index / 10,
      "stop-color": COLORS.purple,
      "stop-opacity": strength.toFixed(3),
    });
  });
  return svg("radialGradient", { id }, ...stops);
}
