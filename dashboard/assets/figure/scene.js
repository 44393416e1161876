// The picture of a problem in two coordinates: start, waypoints, target, obstacles, requirements, and any trajectories.

import { fill, svg } from "../dom.js";
import { AffineReader } from "./affine.js";
import { COLORS, Frame, lineMark, span, stretched } from "./frame.js";
import { between, outline, placesOf, stateNames, timeAxis } from "./geometry.js";
import { TIME, atEachTurn, drawLaw, lawMark, pointsIn, stepLabel, targetOutline } from "./laws.js";
import { SOLID, glow, sight } from "./obstacles.js";
import { boundaries, crossings, drawRing, drawWall } from "./requirements.js";

/** @typedef {import("./laws.js").Outline} Outline */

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
  /** @type {(law: Target | undefined, samples: Vector[] | undefined, step: number, time: number) => Outline} */
  const placed = (law, samples, step, time) => {
    const index = flights?.steps.findLastIndex((kept) => kept <= step) ?? 0;
    return atEachTurn(
      targetOutline(law, samples, time, { names, reader, pair }),
      paths.map((path) => path[index]),
      // A formula sees an angle as it is.
      pair.map((axis) => angles.includes(axis) && !law?.of),
    );
  };
  const isShown = (/** @type {Outline} */ { lines, points }) => lines.length + points.length > 0;
  // Against time its samples stand just after the end, where the cloud does not hide them.
  const target = placed(problem.target, flights?.target_samples, steps, 1.015 * steps * dt);
  const dashes = dashesOf(problem.target);
  const waypoints = (problem.waypoints ?? [])
    .map((waypoint, index) => {
      const { step } = waypoint;
      return {
        ...placed(waypoint, flights?.waypoints?.[index].samples, step, step * dt),
        step,
        dashes: dashesOf(waypoint),
      };
    })
    .filter(isShown);
  const { walls, rings } = boundaries(problem, reader, pair, steps);
  const obstacles = (problem.obstacles ?? []).flatMap(
    (obstacle) => sight(obstacle, steps, names, pair) ?? [],
  );

  const outlines = [start, target, ...waypoints].map(pointsIn);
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

  const keys = [
    isShown(start) && { text: "start", mark: lawMark(start, COLORS.grey) },
    flights && { text: "state", mark: svg("circle", { r: 3, fill: COLORS.blue }) },
    waypoints.length > 0 && {
      text: "waypoint",
      mark: lawMark(waypoints[0], COLORS.pink, waypoints[0].dashes),
    },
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
    ...waypoints.map((waypoint) => drawLaw(frame, "waypoint", waypoint, COLORS.pink, waypoint.dashes)),
    ...(target.lines.length > 0 ? [cloud, goal] : [goal, cloud]),
    svg(
      "g",
      { "data-layer": "waypoint-steps" },
      ...waypoints.map((waypoint) => stepLabel(frame, waypoint, waypoint.step, COLORS.pink)),
    ),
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

/** @param {Target | undefined} target */
function dashesOf(target) {
  return target?.within ? "4 3" : undefined;
}
