// A start, a target or a waypoint in a picture.

import { svg } from "../dom.js";
import { readsOnly } from "./affine.js";
import { round } from "./frame.js";
import { outline, placesOf } from "./geometry.js";

/** Stands for time in a pair of axes. Only the first may be time. */
export const TIME = -1;

/** A target on the circle is drawn at no more turns than this. */
const MOST_TURNS = 8;

/** @typedef {ReturnType<typeof outline>} Outline */

/**
 * Contours where a target or a waypoint has them, or else its samples. Nothing if it leaves an axis free.
 * Of a target's formulas, only one that is linear in a single state gives that state a place.
 * @param {Target | undefined} target
 * @param {Vector[] | undefined} samples The server's draws of it.
 * @param {number} time Where it stands on an axis of time.
 * @param {{names: string[], reader: import("./affine.js").AffineReader, pair: number[]}} axes
 * @returns {Outline}
 */
export function targetOutline(target, samples, time, { names, reader, pair }) {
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
  if (exact.lines.length > 0 || !samples) {
    const lines = exact.lines.map((line) => ({ ...line, points: line.points.map(inStates) }));
    return { lines, points: exact.points.map(inStates) };
  }
  const points = samples.map((point) => inStates(places.map((place) => point[place] ?? time)));
  return { lines: [], points };
}

/**
 * A target on the circle, at each of the turns where trajectories meet it.
 * @param {Outline} target
 * @param {Vector[]} ends
 * @param {boolean[]} isAngle For each axis.
 * @returns {Outline}
 */
export function atEachTurn(target, ends, isAngle) {
  const all = pointsIn(target);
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
export function lawMark({ lines }, color, dashes) {
  const ring = { rx: 8, ry: 5, fill: "none", stroke: color, "stroke-width": 1.3, "stroke-dasharray": dashes };
  return lines.length > 0 ? svg("ellipse", ring) : svg("circle", { r: 3, fill: color });
}

/**
 * @param {import("./frame.js").Frame} frame
 * @param {string} name
 * @param {Outline} law
 * @param {string} color
 * @param {string} [dashes]
 */
export function drawLaw(frame, name, { lines, points }, color, dashes) {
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

/**
 * A waypoint's step, written over the top of its outline.
 * @param {import("./frame.js").Frame} frame
 * @param {Outline} law
 * @param {number} step
 * @param {string} color
 */
export function stepLabel(frame, law, step, color) {
  const all = pointsIn(law);
  const middle = all.reduce((sum, [x]) => sum + x, 0) / all.length;
  const top = all.reduce((most, [, y]) => Math.max(most, y), -Infinity);
  const place = {
    x: round(frame.x(middle)),
    y: round(Math.max(frame.y(top) - 6, frame.box.top + 14)),
  };
  const halo = { stroke: "#fff", "stroke-width": 3, "paint-order": "stroke" };
  const letter = svg("tspan", { "font-style": "italic" }, "k");
  return svg("text", { ...place, ...halo, fill: color, "text-anchor": "middle" }, letter, ` = ${step}`);
}

/** @param {Outline} law */
export function pointsIn({ lines, points }) {
  return [...points, ...lines.flatMap((line) => line.points)];
}
