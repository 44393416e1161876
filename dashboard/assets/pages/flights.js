// A policy's trajectories and controls, flown anew as its sliders move.

import { json, pause, route } from "../api.js";
import { card, failure, fill, h, menu, notices } from "../dom.js";
import { controlFigure } from "../figure/curves.js";
import { Viewer } from "../figure/viewer.js";
import { counted, slug } from "../format.js";
import { uncertainParameters } from "../range.js";
import { sliders } from "./sliders.js";

const MOST_TRAJECTORIES = 300;
/** Long flights and wide states get fewer trajectories. */
const MOST_NUMBERS = 300_000;
/** Between an answer and the next request, in milliseconds. */
const REST = 60;
/** For how many horizons a stationary policy may be flown. */
const HORIZONS = [1, 2, 5, 10, 20, 50];

/** The figures arrive after the rest of the page, which is of use even if a rollout fails. */
export class FlightDeck {
  #status = h("div", {}, h("p", { class: "empty" }, "Flying the policy…"));
  #warnings = h("div", { "aria-live": "polite" });
  #panels = h("div", { class: "panels" });
  /** @type {ReturnType<typeof controlFigure>[]} */
  #controls = [];
  /** @type {Rollout | undefined} The first, with all ranges drawn. The axes keep room for it. */
  #pooled;
  /** @type {{query: string, rollout: Rollout} | undefined} */
  #latest;
  #isDragging = false;
  #isDue = false;
  #isBusy = false;

  /**
   * @param {Policy} policy
   * @param {AbortSignal} signal
   */
  constructor(policy, signal) {
    this.policy = policy;
    this.signal = signal;
    this.steps = policy.horizon;
    this.viewer = new Viewer(`${slug(policy)}-trajectories`, { width: 760, height: 480 }, (step) => {
      for (const control of this.#controls) control.seek(step);
    });
    const moved = (/** @type {boolean} */ isDragging) => this.#ask(isDragging);
    this.inputs = sliders("Inputs", Object.entries(policy.inputs), moved);
    this.parameters = sliders("Uncertain parameters", uncertainParameters(policy.problem), moved);
    const settings = [this.inputs.element, this.parameters.element, policy.stationary && this.#lengths()];
    this.figures = h(
      "div",
      { class: "columns" },
      card("Trajectories", this.#status, this.viewer.element),
      card("Controls", this.#panels),
    );
    this.settings =
      settings.some(Boolean) && h("section", { class: "card settings" }, ...settings, this.#warnings);
    this.#ask(false);
  }

  #lengths() {
    const { horizon, states, controls } = this.policy;
    const counts = HORIZONS.filter(
      (count) => count <= 2 || count * horizon * (states + controls) <= MOST_NUMBERS,
    );
    const lengths = menu(
      counts.map((count) => [
        `${count * horizon}`,
        `${counted(count * horizon, "step")} (${counted(count, "horizon")})`,
      ]),
      `${horizon}`,
      (steps) => {
        this.steps = +steps;
        this.#ask(false);
      },
    );
    return h("label", {}, "Fly for", lengths);
  }

  /**
   * One request is under way at a time, so answers come in order. The next one has the newest values.
   * @param {boolean} isDragging
   */
  async #ask(isDragging) {
    [this.#isDragging, this.#isDue] = [isDragging, true];
    if (this.#isBusy) return;
    this.#isBusy = true;
    this.figures.ariaBusy = "true";
    while (this.#isDue && !this.signal.aborted) {
      this.#isDue = false;
      await this.#fly().catch((error) => this.#isDue || this.#fail(error));
      await pause(REST, this.signal);
    }
    this.#isBusy = false;
    this.figures.ariaBusy = null;
  }

  async #fly() {
    const { policy, steps, signal } = this;
    const held = new Map([...this.inputs.held, ...this.parameters.held]);
    const affordable = Math.ceil(MOST_NUMBERS / ((steps + 1) * (policy.states + policy.controls)));
    const query = JSON.stringify({
      samples: Math.min(MOST_TRAJECTORIES, affordable),
      target_samples: 500,
      seed: 0,
      steps,
      inputs: Object.fromEntries(this.inputs.held),
      parameters: Object.fromEntries(this.parameters.held),
    });
    // Letting go of a slider asks for what is already here.
    if (query !== this.#latest?.query) {
      const rollout = await json(route("policies", policy.id, "rollout"), { body: query, signal });
      this.#latest = { query, rollout };
    }
    this.#show(this.#latest.rollout, held);
  }

  /**
   * @param {Rollout} rollout
   * @param {Map<string, number>} held What it was flown with. The sliders may have moved on.
   */
  #show(rollout, held) {
    const { policy } = this;
    const steps = [...rollout.states[0].keys()];
    const pooled = this.settings ? (this.#pooled ??= rollout) : undefined;
    const isFrozen = this.#isDragging;
    this.#controls = Array.from({ length: policy.controls }, (_, index) => {
      return controlFigure(policy.problem, rollout.controls, index, `${slug(policy)}-control-${index}`, {
        pooled: pooled?.controls,
        range: isFrozen ? this.#controls[index]?.range : undefined,
      });
    });
    fill(this.#panels, ...this.#controls.map(({ element }) => element));
    const flights = { ...rollout, steps, held, pooled: pooled?.states };
    this.viewer.show(policy.problem, policy.states, flights, isFrozen);
    fill(this.#status);
    fill(this.#warnings, ...notices(rollout.warnings));
    this.figures.classList.remove("stale");
  }

  /** @param {unknown} error */
  #fail(error) {
    if (!this.#latest) return fill(this.#status, failure(error));
    fill(this.#warnings, failure(error));
    this.figures.classList.add("stale");
  }
}
