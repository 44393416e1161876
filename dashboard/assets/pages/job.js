// A job: its curves and its particle cloud, live while it trains.

import { follow, hasEnded, json, route, send } from "../api.js";
import { actionButton, badge, card, failure, fill, h, heading, prose } from "../dom.js";
import { lossFigures } from "../figure/curves.js";
import { Viewer } from "../figure/viewer.js";
import { counted, figure, moment, slug } from "../format.js";
import { verdict, warnings } from "./report.js";

/** @param {Visit} visit */
export async function jobPage({ id, signal }) {
  /** @type {Job} */
  const job = await json(route("jobs", id), { signal });
  const { problem } = job;
  const [top, outcome, result] = [h("div"), h("div"), h("div")];
  const offline = offlineNotice();
  const [bar, readout] = [h("progress", { value: job.progress, "aria-label": "Progress" }), h("output")];
  const viewer = new Viewer(`${slug(job)}-particles`, { width: 760, height: 480 });
  const waiting = h("p", { class: "empty" }, "Trajectories appear once training has begun.");
  const losses = lossFigures(slug(job));
  /** @type {Metric[]} */
  const metrics = [];

  const showFlights = (/** @type {Flights} */ flights) => {
    if (flights.states.length === 0) return;
    waiting.hidden = true;
    viewer.show(problem, flights.states[0][0].length, flights);
  };
  const showPolicy = async (/** @type {string} */ policyId) => {
    /** @type {Policy} */
    const policy = await json(route("policies", policyId), { signal });
    const open = h(
      "a",
      { class: "button primary", href: `#/policies/${encodeURIComponent(policyId)}` },
      "Open the policy",
    );
    fill(result, h("p", { class: "card row" }, open, verdict(policy.report)), ...warnings(policy.report));
    const samples = Math.min(100, Math.ceil(100_000 / (policy.horizon * (policy.states + policy.controls))));
    const rollout = await json(route("policies", policyId, "rollout"), {
      body: { samples, target_samples: 300, seed: 0 },
      signal,
    });
    showFlights({ ...rollout, steps: [...Array(policy.horizon + 1).keys()] });
  };
  const showJob = (/** @type {Job} */ now) => {
    fill(top, jobHeading(now, outcome), trouble(now));
    bar.hidden = hasEnded(now);
    if (hasEnded(now)) fill(waiting, now.policy_id ? "Flying the policy…" : "This job left no policy.");
  };

  // A replayed curve arrives all at once, and is drawn once.
  let isDue = false;
  const drawCurves = () => {
    const last = metrics[metrics.length - 1];
    isDue = false;
    bar.value = last.fraction;
    readout.value = progressText(last);
    losses.show(metrics);
  };
  showJob(job);
  follow(id, signal, {
    connected: (isConnected) => (offline.hidden = isConnected),
    particles: showFlights,
    metric(metric) {
      metrics.push(metric);
      if (!isDue) requestAnimationFrame(drawCurves);
      isDue = true;
    },
    job(now) {
      showJob(now);
      if (now.policy_id) showPolicy(now.policy_id).catch((error) => fill(waiting, failure(error)));
    },
  }).catch((error) => fill(outcome, failure(error)));

  const training = card("Training", h("div", { class: "progress" }, bar, readout), losses.element);
  return [
    top,
    offline,
    outcome,
    result,
    h("div", { class: "columns" }, card("Trajectories", waiting, viewer.element), training),
  ];
}

/**
 * @param {Job} job
 * @param {Element} outcome
 */
function jobHeading(job, outcome) {
  const remove = async () => {
    if (!confirm("Delete this job and its curves? Its policy stays.")) return;
    await send(route("jobs", job.id), { method: "DELETE" });
    location.hash = "#/jobs";
  };
  return heading(
    job.name?.trim() || "Job",
    [badge(job.status), `${job.solver} solver`, moment(job.created_at), h("code", {}, job.id)],
    h("a", { class: "button", href: `#/new?${new URLSearchParams({ job: job.id })}` }, "Edit a copy"),
    hasEnded(job) ? actionButton("Delete", outcome, remove) : cancelButton(job, outcome),
  );
}

/**
 * @param {Job} job
 * @param {Element} outcome
 */
export function cancelButton(job, outcome) {
  return actionButton("Cancel", outcome, async () => {
    if (confirm("Cancel this job? It will leave no policy."))
      await send(route("jobs", job.id, "cancel"), { method: "POST" });
  });
}

export function offlineNotice() {
  return h(
    "p",
    { class: "notice", role: "status", hidden: true },
    "The server is out of reach. Trying again…",
  );
}

/** @param {Metric} metric */
export function progressText({ iteration, seconds, cost }) {
  return `${counted(iteration, "iteration")} in ${seconds.toFixed(1)} s, objective ${figure(cost)}`;
}

/** @param {Job} job */
export function trouble(job) {
  if (job.error)
    return failure(job.error.pointer ? `\`${job.error.pointer}\`: ${job.error.detail}` : job.error.detail);
  return !hasEnded(job) && job.notice && h("p", { class: "notice" }, ...prose(job.notice));
}
