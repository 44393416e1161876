// Where a swarm's members are at each moment of the animation's loop.

import { BANDS } from "./palette.js";

/** The parts of the loop, in seconds. In the last, members go back to their starts one by one. */
export const LOOP = { before: 0.8, flight: 2.4, after: 1.6, reset: 0.3 };
export const LOOP_SECONDS = LOOP.before + LOOP.flight + LOOP.after + LOOP.reset;

/** The share of points on each side that a view may leave out, so that a stray does not shrink the rest. */
const STRAYS = 0.001;
const MARGIN = 0.06;

/** @typedef {{x: number, y: number, width: number, height: number}} Bounds With x and y at the centre. */

export class Swarm {
  /**
   * @param {Vector[][]} paths By member, then by step.
   * @param {Vector[]} goal Points to show behind the members.
   */
  constructor(paths, goal = []) {
    this.paths = paths;
    this.goal = goal;
    this.steps = paths[0].length - 1;
    this.bounds = boundsOf([...paths[0].map((_, step) => paths.map((path) => path[step])), goal]);
    // A member's colour tells where it started, from left to right, so the end shows the map.
    const order = [...paths.keys()].sort((a, b) => paths[a][0][0] - paths[b][0][0]);
    /** The members of each colour. */
    this.bands = Array.from({ length: BANDS }, (_, band) => {
      return order.slice((band * order.length) / BANDS, ((band + 1) * order.length) / BANDS);
    });
  }

  /**
   * A cloud that does not move.
   * @param {Vector[]} points
   */
  static still(points) {
    return new Swarm(points.map((point) => [point]));
  }

  /**
   * Between steps a member goes straight, as a single integrator does.
   * @param {number} member
   * @param {Moment} moment
   */
  place(member, { share, returned }) {
    const path = this.paths[member];
    const step = member < returned * this.paths.length ? 0 : share * this.steps;
    const index = Math.floor(step);
    const [from, to] = [path[index], path[index + 1] ?? path[index]];
    return [from[0] + (step - index) * (to[0] - from[0]), from[1] + (step - index) * (to[1] - from[1])];
  }

  /**
   * Fits the swarm into a picture, with equal scales and +y up.
   * @param {number} width
   * @param {number} height
   * @returns {{toPixels: (point: Vector) => Vector, radius: number}} The radius suits a member's dot.
   */
  view(width, height) {
    const { bounds } = this;
    const scale = Math.min(width / bounds.width, height / bounds.height);
    const side = scale * Math.max(bounds.width, bounds.height);
    return {
      toPixels: ([x, y]) => [width / 2 + scale * (x - bounds.x), height / 2 - scale * (y - bounds.y)],
      radius: side * Math.min(0.005, 0.14 / Math.sqrt(this.paths.length)),
    };
  }
}

/** The share of the flight that is done, and the share of members that are back at their starts.
 * @typedef {{share: number, returned: number}} Moment */

/**
 * @param {number} seconds Into the loop.
 * @returns {Moment}
 */
export function momentAt(seconds) {
  const within = (/** @type {number} */ share) => Math.min(1, Math.max(0, share));
  return {
    share: (1 - Math.cos(Math.PI * within((seconds - LOOP.before) / LOOP.flight))) / 2,
    returned: within((seconds - LOOP_SECONDS + LOOP.reset) / LOOP.reset),
  };
}

/**
 * When in the loop this share of the flight is done.
 * @param {number} share
 */
export function secondsAt(share) {
  return LOOP.before + (LOOP.flight * Math.acos(1 - 2 * share)) / Math.PI;
}

/**
 * @param {Vector[][]} clouds
 * @returns {Bounds}
 */
function boundsOf(clouds) {
  const [[left, right], [bottom, top]] = [0, 1].map((axis) => {
    const ends = clouds.flatMap((cloud) => {
      const values = Float64Array.from(cloud, (point) => point[axis]).sort();
      const strays = Math.floor(STRAYS * values.length);
      return values.length > 0 ? [values[strays], values[values.length - 1 - strays]] : [];
    });
    return [Math.min(...ends), Math.max(...ends)];
  });
  const room = 2 * MARGIN * (Math.max(right - left, top - bottom) || 1);
  return {
    x: (left + right) / 2,
    y: (bottom + top) / 2,
    width: right - left + room,
    height: top - bottom + room,
  };
}
