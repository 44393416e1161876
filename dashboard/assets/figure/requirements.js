// The requirements that are straight lines, circles or ellipses in a figure.

import { svg } from "../dom.js";
import { readsOnly } from "./affine.js";
import { COLORS, round } from "./frame.js";
import { stepsOf } from "./geometry.js";

/** The width of the shade on a line's forbidden side, in pixels. */
const SHADE = 7;
const RING_CORNERS = 72;

/** `normal · point + offset <= 0` in a figure's two axes. Each of `spans` is a first and a last step.
 * @typedef {{normal: Vector, offset: number, spans: number[][]}} Wall */
/** @typedef {{points: Vector[], center: Vector, isInside: boolean, spans: number[][]}} Ring */

/**
 * The comparisons that are linear or bound a `norm`, and speak of no state but those on the axes.
 * @param {Problem} problem
 * @param {import("./affine.js").AffineReader} reader
 * @param {number[]} pair
 * @param {number} steps How many are flown.
 * @returns {{walls: Wall[], rings: Ring[]}}
 */
export function boundaries(problem, reader, pair, steps) {
  const comparisons = (problem.constraints?.require ?? []).flatMap((requirement) => {
    const spans = spansOf(requirement, problem.horizon, steps);
    return [requirement.that].flat().map((text) => ({ text, spans }));
  });
  const walls = comparisons.flatMap(({ text, spans }) => {
    return reader.inequalities(text).flatMap((gap) => {
      if (!readsOnly(gap, pair)) return [];
      return { normal: pair.map((axis) => gap[axis] ?? 0), offset: gap[reader.size], spans };
    });
  });
  const rings = comparisons.flatMap(({ text, spans }) => {
    return reader.balls(text).flatMap((ball) => edge(ball, pair).map((ring) => ({ ...ring, spans })));
  });
  return { walls, rings };
}

/**
 * The steps at which a requirement applies. As in the report's long run, one for the end alone applies at
 * each horizon's end, and a window that reaches the last control's step stays open.
 * @param {Requirement} requirement
 * @param {number} horizon
 * @param {number} steps
 */
export function spansOf(requirement, horizon, steps) {
  if (requirement.at == null) return [[0, steps]];
  const [first, last] = stepsOf(requirement, horizon);
  if (first < horizon) return [[first, steps > horizon && last >= horizon - 1 ? steps : last]];
  const ends = Array.from({ length: Math.ceil(steps / horizon) }, (_, index) => (index + 1) * horizon);
  return ends.map((end) => [end, end]);
}

/**
 * @param {number[][]} spans
 * @param {number} step
 */
function holdsAt(spans, step) {
  return spans.some(([first, last]) => first <= Math.round(step) && Math.round(step) <= last);
}

/**
 * Where the walls that stand square to one of the two axes cross it.
 * @param {Wall[]} all
 * @param {number} place
 */
export function crossings(all, place) {
  return all.flatMap(({ normal, offset }) => (normal[1 - place] === 0 ? -offset / normal[place] : []));
}

/**
 * A line, shaded on the side to keep off. In a plane it is faint at the steps where it does not hold.
 * @param {import("./frame.js").Frame} frame
 * @param {Wall} wall
 * @param {number} step
 * @param {number | null} dt Set if the first axis is time.
 */
export function drawWall(frame, { normal, offset, spans }, step, dt) {
  const { left, right, top, bottom } = frame.box;
  // In pixels, the wall is `outward · point + level <= 0`.
  const slopes = [normal[0] / (frame.x(1) - frame.x(0)), normal[1] / (frame.y(1) - frame.y(0))];
  const length = Math.hypot(...slopes);
  const [nx, ny] = slopes.map((slope) => slope / length);
  const level = offset / length - nx * frame.x(0) - ny * frame.y(0);
  const [cx, cy, reach] = [(left + right) / 2, (top + bottom) / 2, Math.hypot(right - left, bottom - top)];
  const distance = nx * cx + ny * cy + level;
  if (!(Math.abs(distance) < reach)) return null;
  const [x, y] = [cx - distance * nx, cy - distance * ny];
  // Against time it spans its steps, and a single step still needs some width.
  const pieces =
    dt === null
      ? [[-reach, reach].map((along) => [x - along * ny, y + along * nx])]
      : spans.map(([first, last]) =>
          [frame.x(first * dt) - SHADE, frame.x(last * dt) + SHADE].map((across) => [across, y]),
        );
  const path = (/** @type {Vector[]} */ points) =>
    `M${points.map((point) => point.map(round).join(" ")).join("L")}`;
  const shades = pieces.map((ends) => {
    const behind = ends.map((end) => [end[0] + SHADE * nx, end[1] + SHADE * ny]).reverse();
    return `${path([...ends, ...behind])}Z`;
  });
  return svg(
    "g",
    { opacity: dt !== null || holdsAt(spans, step) ? null : 0.3 },
    svg("path", { d: shades.join(""), fill: COLORS.green, "fill-opacity": 0.15 }),
    svg("path", { d: pieces.map(path).join(""), stroke: COLORS.green, "stroke-width": 1.2 }),
  );
}

/**
 * The edge of a ball, if the two formulas in its `norm` span the plane of the axes and read no other state.
 * @param {import("./affine.js").Ball} ball
 * @param {number[]} pair
 */
function edge({ parts, radius, isInside }, pair) {
  if (parts.length !== 2 || !parts.every((part) => readsOnly(part, pair))) return [];
  const [[a, b, e], [c, d, f]] = parts.map((part) => [
    ...pair.map((axis) => part[axis] ?? 0),
    part[part.length - 1],
  ]);
  const determinant = a * d - b * c;
  if (Math.abs(determinant) <= 1e-9 * Math.abs(a * d)) return [];
  // Cramer's rule gives the point at which the formulas have these values.
  const where = (/** @type {number} */ u, /** @type {number} */ v) => [
    (d * (u - e) - b * (v - f)) / determinant,
    (a * (v - f) - c * (u - e)) / determinant,
  ];
  const points = Array.from({ length: RING_CORNERS }, (_, index) => {
    const angle = (2 * Math.PI * index) / RING_CORNERS;
    return where(radius * Math.cos(angle), radius * Math.sin(angle));
  });
  return [{ points, center: where(0, 0), isInside }];
}

/**
 * A closed line, shaded on the side to keep off, and faint at the steps where it does not hold.
 * @param {import("./frame.js").Frame} frame
 * @param {Ring} ring
 * @param {number} step
 */
export function drawRing(frame, { points, center, isInside, spans }, step) {
  const line = `${frame.line(points)}Z`;
  const [cx, cy] = [frame.x(center[0]), frame.y(center[1])];
  const behind = points.map((point) => {
    const [dx, dy] = [frame.x(point[0]) - cx, frame.y(point[1]) - cy];
    const scale = Math.max(0, 1 + (isInside ? SHADE : -SHADE) / (Math.hypot(dx, dy) || 1));
    return `${round(cx + scale * dx)} ${round(cy + scale * dy)}`;
  });
  const shade = { fill: COLORS.green, "fill-opacity": 0.15, "fill-rule": "evenodd" };
  return svg(
    "g",
    { opacity: holdsAt(spans, step) ? null : 0.3 },
    svg("path", { d: `${line}M${behind.join("L")}Z`, ...shade }),
    svg("path", { d: line, stroke: COLORS.green, "stroke-width": 1.2 }),
  );
}
