// Where a job's laws, obstacles and bounds lie in a picture.

/** @typedef {import("./frame.js").Label} Label */

/** Of a law that lists its points, no more are drawn. */
const MOST_POINTS = 1000;

/**
 * @param {Problem} problem
 * @param {number} count
 * @returns {Label[]}
 */
export function stateLabels({ dynamics }, count) {
  const isDouble = dynamics.type === "double_integrator";
  return Array.from({ length: count }, (_, index) => {
    if (dynamics.states) return named(dynamics.states[index]);
    const text = isDouble ? "pv"[Math.floor((2 * index) / count)] : "x";
    return { text, index: isDouble ? index % (count / 2) : index, italic: true };
  });
}

/**
 * As formulas and `dims` spell them.
 * @param {Problem} problem
 * @param {number} count
 */
export function stateNames(problem, count) {
  return stateLabels(problem, count).map(({ text, index }) => `${text}${index ?? ""}`);
}

/**
 * The places of states that are given by name or by number.
 * @param {Dims} dims
 * @param {string[]} names
 */
export function placesOf(dims, names) {
  return dims.map((dim) => (typeof dim === "string" ? names.indexOf(dim) : dim));
}

/**
 * The first and the last step at which a requirement holds.
 * @param {Requirement} requirement
 * @param {number} horizon
 */
export function stepsOf({ at }, horizon) {
  return at === "end" ? [horizon, horizon] : (at ?? [0, horizon]);
}

/**
 * @param {Problem} problem
 * @param {number} index
 * @returns {Label}
 */
export function controlLabel({ dynamics }, index) {
  return dynamics.controls ? named(dynamics.controls[index]) : { text: "u", index, italic: true };
}

/** @param {string} text */
function named(text) {
  return { text, italic: text.length === 1 };
}

/**
 * Time, or the step where the plant has no `dt`.
 * @param {Problem} problem
 * @param {number} steps How many are flown.
 * @returns {import("./frame.js").Axis}
 */
export function timeAxis({ dynamics: { dt }, horizon }, steps = horizon) {
  return { label: { text: dt ? "time" : "step" }, range: [0, steps * (dt ?? 1)], whole: !dt };
}

/**
 * The sides on which a control is bounded, by its own bounds or by the length of all controls.
 * @param {Problem} problem
 * @param {number} index
 */
export function bounds({ constraints }, index) {
  const { low, high, max_norm } = constraints?.controls ?? {};
  return [low, high].flatMap((side, place) => {
    const [sign, own] = [place ? 1 : -1, Array.isArray(side) ? side[index] : side];
    const value = sign * Math.min(max_norm ?? Infinity, own == null ? Infinity : sign * own);
    return Math.abs(value) < 1e30 ? [value] : [];
  });
}

/**
 * A value between the rows of a list, or the value itself if it does not move.
 * @param {Moving} rows
 * @param {number} place
 * @returns {Vector}
 */
export function between(rows, place) {
  if (!Array.isArray(rows[0])) return /** @type {Vector} */ (rows);
  const index = Math.min(Math.floor(place), rows.length - 1);
  const [from, to = from] = /** @type {Vector[]} */ (rows.slice(index, index + 2));
  return from.map((value, axis) => value + (place - index) * (to[axis] - value));
}

/**
 * An obstacle's coordinates, and its centre and half-widths at a step, which need not be whole.
 * @param {Exclude<Obstacle, Polygon>} obstacle
 * @param {number} step
 */
export function extent(obstacle, step) {
  let center, half;
  if (obstacle.type === "box") {
    const [low, high] = [between(obstacle.low, step), between(obstacle.high, step)];
    center = low.map((value, axis) => (value + high[axis]) / 2);
    half = low.map((value, axis) => (high[axis] - value) / 2);
  } else {
    center = between(obstacle.center, step);
    half = obstacle.type === "ellipsoid" ? obstacle.radii : center.map(() => obstacle.radius);
  }
  return { dims: obstacle.dims ?? center.map((_, axis) => axis), center, half };
}

/**
 * A law seen in two of its coordinates: closed lines, each with its level from 1 to 3, or points.
 * It has neither where that takes sampling.
 * @param {Law} law
 * @param {number[]} pair
 * @returns {{lines: {level: number, points: Vector[]}[], points: Vector[]}}
 */
export function outline(law, pair) {
  const [i, j] = pair;
  switch (law.type) {
    case "gaussian":
      return { lines: contours(law, i, j), points: [] };
    case "mixture":
      return {
        lines: law.components.flatMap((part) => (part.weight ? contours(part, i, j) : [])),
        points: [],
      };
    case "samples": {
      const kept = thinned(law.points ?? [], Array.isArray(law.weights) ? law.weights : undefined);
      return { lines: [], points: kept.map((point) => [point[i], point[j]]) };
    }
    case "uniform": {
      const { low, high } = law;
      const points = [
        [low[i], low[j]],
        [high[i], low[j]],
        [high[i], high[j]],
        [low[i], high[j]],
      ];
      return { lines: [{ level: 1, points }], points: [] };
    }
    case "product": {
      let start = 0;
      for (const part of law.parts) {
        const [first, end] = [start, start + width(part)];
        if (pair.every((axis) => first <= axis && axis < end)) return outline(part, [i - first, j - first]);
        start = end;
      }
      return { lines: [], points: [] };
    }
  }
}

/**
 * Systematic resampling: a point is kept if the running sum of the weights passes a mark within it.
 * @param {Vector[]} points
 * @param {Vector} weights
 */
function thinned(points, weights = points.map(() => 1)) {
  const gap = weights.reduce((sum, weight) => sum + weight, 0) / MOST_POINTS;
  let sum = 0;
  return points.filter((_, index) => {
    const marks = Math.round(sum / gap);
    sum += weights[index];
    return Math.round(sum / gap) > marks;
  });
}

/**
 * @param {Law} law
 * @returns {number} NaN for a dataset, whose width the job does not tell.
 */
function width(law) {
  if (law.type === "gaussian") return law.mean.length;
  if (law.type === "mixture") return law.components[0].mean.length;
  if (law.type === "uniform") return law.low.length;
  if (law.type === "samples") return law.points?.[0].length ?? NaN;
  return law.parts.reduce((sum, part) => sum + width(part), 0);
}

/**
 * The ellipses at 1, 2 and 3 standard deviations.
 * @param {Component} gaussian
 * @param {number} i
 * @param {number} j
 */
function contours({ mean, covariance }, i, j) {
  const entry = (/** @type {number} */ row, /** @type {number} */ column) => {
    const line = typeof covariance === "number" ? covariance : covariance[row];
    return typeof line === "number" ? (row === column ? line : 0) : line[column];
  };
  // The Cholesky factor, which takes a circle to the ellipse.
  const a = Math.sqrt(entry(i, i));
  const b = a > 0 ? entry(i, j) / a : 0;
  const c = Math.sqrt(Math.max(0, entry(j, j) - b * b));
  return [1, 2, 3].map((level) => {
    const points = Array.from({ length: 72 }, (_, index) => {
      const [x, y] = [level * Math.cos((index * Math.PI) / 36), level * Math.sin((index * Math.PI) / 36)];
      return [mean[i] + a * x, mean[j] + b * x + c * y];
    });
    return { level, points };
  });
}
