// Obstacles, as they are seen in two coordinates.

import { svg } from "../dom.js";
import { COLORS, round } from "./frame.js";
import { between, extent, placesOf } from "./geometry.js";

/** @typedef {import("./frame.js").Frame} Frame */

export const SOLID = { fill: "#cfd4db", stroke: COLORS.ink, "stroke-width": 0.9 };
/** How many radii of a potential are shaded. Beyond, it is under 2% of its peak. */
const REACH = 2;

/**
 * @typedef {object} Sight
 * @property {boolean} isSoft
 * @property {boolean} isShadow Whether it has more coordinates than the picture.
 * @property {Vector[]} corners Points that the picture must take in.
 * @property {(frame: Frame, step: number, dt: number | null) => SVGElement} draw `dt` is set if the first axis is time.
 */

/**
 * Null where the picture would mislead: paths that pass beside it would seem to go through.
 * @param {Obstacle} obstacle
 * @param {number} horizon How many steps are flown.
 * @param {string[]} names Of the states.
 * @param {number[]} pair
 * @returns {Sight | null}
 */
export function sight(obstacle, horizon, names, pair) {
  const given = obstacle.type === "polygon" ? (obstacle.dims ?? [0, 1]) : extent(obstacle, 0).dims;
  const dims = placesOf(given, names);
  const places = pair.map((axis) => dims.indexOf(axis));
  if (places.filter((place) => place >= 0).length < Math.min(2, dims.length)) return null;
  const kind = { isSoft: obstacle.type === "gaussian", isShadow: dims.length > 2 };
  if (obstacle.type === "polygon") {
    const corners = obstacle.vertices.map((vertex) => places.map((place) => vertex[place]));
    return { ...kind, corners, draw: (frame) => svg("path", { d: `${frame.line(corners)}Z`, ...SOLID }) };
  }
  const shape = project(obstacle, horizon, places);
  return { ...kind, corners: shape.corners, draw: (frame, step, dt) => drawShape(frame, shape, step, dt) };
}

/**
 * A shape along the two axes, with NaN on an axis that it does not bound.
 * @param {Exclude<Obstacle, Polygon>} obstacle
 * @param {number} horizon
 * @param {number[]} places Of the axes among its coordinates.
 */
function project(obstacle, horizon, places) {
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
    isBand: extents[0].center.length === 1,
    moves,
    centers,
    halves,
    corners,
  };
}

/**
 * @param {Frame} frame
 * @param {ReturnType<typeof project>} obstacle
 * @param {number} step
 * @param {number | null} dt Set if the first axis is time.
 */
function drawShape(frame, { isSoft, isBox, isBand, moves, centers, halves, corners }, step, dt) {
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
export function glow(id) {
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
