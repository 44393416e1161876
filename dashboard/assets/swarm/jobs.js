// What the swarm's pages ask of the server.

import { json, route } from "../api.js";

const PLANT = { type: "single_integrator", dim: 2, dt: 0.05 };
const PREVIEW_POINTS = 4000;

/**
 * @param {string} name
 * @param {string} from A dataset's id.
 * @param {string} to Likewise.
 */
export function swarmJob(name, from, to) {
  return { name, horizon: 20, dynamics: PLANT, initial: cloud(from), target: cloud(to) };
}

/**
 * Some of a dataset's points.
 * @param {string} dataset
 * @param {AbortSignal} signal
 * @returns {Promise<Vector[]>}
 */
export async function pointsOf(dataset, signal) {
  const { points } = await json(`${route("datasets", dataset, "points")}?count=${PREVIEW_POINTS}`, {
    signal,
  });
  return points;
}

/** @param {string} dataset */
function cloud(dataset) {
  return { type: "samples", dataset };
}
