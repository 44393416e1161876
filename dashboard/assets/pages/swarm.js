// A swarm: a few members while its job trains, and then thousands, with the report's verdict.

import { follow, hasEnded, json, route } from "../api.js";
import { actionButton, badge, card, download, failure, fill, h, heading } from "../dom.js";
import { counted, slug } from "../format.js";
import { SwarmCanvas } from "../swarm/canvas.js";
import { Swarm } from "../swarm/motion.js";
import { Player } from "../swarm/player.js";
import { record } from "../swarm/record.js";
import { cancelButton, offlineNotice, progressText, trouble } from "./job.js";
import { summary, verdict, warnings } from "./report.js";

const MEMBERS = 5000;
/** A job from elsewhere may be longer or wider, and then gets fewer members. */
const MOST_NUMBERS = 500_000;

/** @param {Visit} visit */
export async function swarmPage({ id, signal }) {
  /** @type {Job} */
  const job = await json(route("jobs", id), { signal });
  const [top, outcome, offline] = [h("div"), h("div"), offlineNotice()];
  const [bar, readout] = [h("progress", { value: job.progress, "aria-label": "Progress" }), h("output")];
  const side = card(
    "Training",
    h("div", { class: "progress" }, bar, readout),
    h(
      "p",
      { class: "hint" },
      "A few members show the policy so far. Training goes on if you leave or reload.",
    ),
  );
  const waiting = h("p", { class: "empty" }, "The swarm appears once training has begun.");
  const player = new Player(signal);
  const play = (/** @type {Swarm} */ swarm) => {
    waiting.hidden = true;
    player.show(swarm);
  };

  const showPolicy = async (/** @type {string} */ policyId) => {
    /** @type {Policy} */
    const policy = await json(route("policies", policyId), { signal });
    const open = h("a", { href: `#/policies/${encodeURIComponent(policyId)}` }, "Open the policy");
    const title = h("div", { class: "row tools" }, h("h2", {}, "Report"), verdict(policy.report));
    const figures = summary(policy);
    fill(side, title, figures, ...warnings(policy.report));
    if (policy.states < 2) throw new Error("A swarm needs two states, and this job has one.");
    const affordable = MOST_NUMBERS / ((policy.horizon + 1) * (policy.states + policy.controls));
    const samples = Math.min(MEMBERS, Math.ceil(affordable));
    /** @type {Rollout} */
    const rollout = await json(route("policies", policyId, "rollout"), {
      body: { samples, target_samples: samples, seed: 0 },
      signal,
    });
    const swarm = new Swarm(rollout.states);
    const save = async () => download(await record(swarm), `${slug(job)}.gif`);
    const ends = [
      thumbnail(
        "From",
        rollout.states.map(([start]) => start),
        signal,
      ),
      thumbnail("To", goalOf(rollout), signal),
    ];
    title.after(h("div", { class: "thumbnails" }, ...ends));
    figures.after(
      h("div", { class: "row" }, actionButton("Save GIF", outcome, save, { class: "primary" }), open),
      h("p", { class: "hint" }, `${counted(samples, "member")}, coloured by where they start.`),
    );
    play(swarm);
  };
  const showJob = (/** @type {Job} */ now) => {
    const actions = [
      h("a", { class: "button", href: "#/swarm" }, "Other pictures"),
      h("a", { class: "button", href: `#/jobs/${encodeURIComponent(id)}` }, "Training curves"),
      !hasEnded(now) && cancelButton(now, outcome),
    ];
    const facts = [badge(now.status), h("code", {}, id)];
    fill(top, heading(job.name?.trim() || "Swarm", facts, ...actions), trouble(now));
    if (!hasEnded(now)) return;
    bar.hidden = true;
    fill(waiting, now.policy_id ? "Flying the policy…" : "This job left no policy.");
    if (!now.policy_id) fill(side, h("h2", {}, "Report"), h("p", { class: "hint" }, "There is none."));
  };

  showJob(job);
  follow(id, signal, {
    connected: (isConnected) => (offline.hidden = isConnected),
    particles(/** @type {Flights & Targets} */ flights) {
      if (flights.states[0]?.[0].length >= 2) play(new Swarm(flights.states, goalOf(flights)));
    },
    metric(/** @type {Metric} */ metric) {
      bar.value = metric.fraction;
      readout.value = progressText(metric);
    },
    job(now) {
      showJob(now);
      if (!now.policy_id) return;
      showPolicy(now.policy_id).catch((error) => {
        fill(waiting, "The policy could not be flown.");
        fill(outcome, failure(error));
      });
    },
  }).catch((error) => fill(outcome, failure(error)));

  const stage = h("section", { class: "card" }, waiting, player.element);
  return [top, offline, outcome, h("div", { class: "swarm" }, stage, side)];
}

/** @typedef {Pick<Rollout, "target_samples" | "target_dims">} Targets */

/**
 * The target's samples in the first two states, if it speaks of both.
 * @param {Targets} targets
 */
function goalOf({ target_samples, target_dims }) {
  const places = [0, 1].map((state) => target_dims.indexOf(state));
  return places.includes(-1) ? [] : target_samples.map((point) => places.map((place) => point[place]));
}

/**
 * @param {string} title
 * @param {Vector[]} points
 * @param {AbortSignal} signal
 */
function thumbnail(title, points, signal) {
  if (points.length === 0) return null;
  const canvas = new SwarmCanvas(`The points to fly ${title.toLowerCase()}`, signal);
  canvas.show(Swarm.still(points));
  return h("figure", {}, canvas.element, h("figcaption", { class: "hint" }, title));
}
