// A scene with its controls: the choice of axes, the time slider, and play.

import { fill, h, menu } from "../dom.js";
import { saveButton } from "./frame.js";
import { stateLabels, timeAxis } from "./geometry.js";
import { TIME } from "./laws.js";
import { scene } from "./scene.js";

const SECONDS_PER_PLAY = 4;

export class Viewer {
  #holder = h("div", { class: "figure" });
  #axes = h("div", { class: "row" });
  #slider = h("input", { type: "range", min: 0, "aria-label": "Step", oninput: () => this.#drag() });
  #readout = h("output");
  #play = h("button", { type: "button", class: "play", onclick: () => this.#toggle() }, "Play");
  #timeline = h("div", { class: "row timeline", hidden: true }, this.#play, this.#slider, this.#readout);
  /** @type {{problem: Problem, states: number, flights: Flights | null} | undefined} */
  #shown;
  /** @type {number[]} */
  #pair = [];
  /** @type {boolean | undefined} */
  #equal;
  /** @type {ReturnType<typeof scene> | undefined} */
  #scene;
  #step = 0;
  #animation = 0;

  /**
   * @param {string} name Of the saved file.
   * @param {{width: number, height: number}} size
   * @param {(step: number) => void} moved
   */
  constructor(name, size, moved = () => {}) {
    this.size = size;
    this.moved = moved;
    const tools = h("div", { class: "row tools" }, this.#axes, saveButton(this.#holder, name));
    this.element = h("div", { class: "viewer", hidden: true }, tools, this.#holder, this.#timeline);
  }

  /**
   * Keeps the visitor's axes and step, as far as they still apply.
   * @param {Problem} problem
   * @param {number} states
   * @param {Flights | null} flights
   * @param {boolean} isFrozen Whether the axes keep their ranges too.
   */
  show(problem, states, flights, isFrozen = false) {
    const steps = flights?.steps.at(-1) ?? problem.horizon;
    if (states !== this.#shown?.states) this.#pair = states > 1 ? [0, 1] : [TIME, 0];
    if (flights && steps !== this.#shown?.flights?.steps.at(-1)) {
      this.#stop();
      this.#step = steps;
    }
    const isNew = problem !== this.#shown?.problem;
    this.#shown = { problem, states, flights };
    this.#slider.max = `${steps}`;
    const changes = problem.obstacles?.some(isMoving) || problem.constraints?.require?.some(({ at }) => at);
    this.#timeline.hidden = !flights && !changes;
    this.element.hidden = false;
    // Live updates leave the menus alone, since one may be open.
    this.#draw(isNew, isFrozen ? this.#scene?.ranges : undefined);
  }

  /**
   * @param {boolean} withMenus
   * @param {Vector[]} [ranges]
   */
  #draw(withMenus, ranges) {
    if (!this.#shown) return;
    const { problem, states, flights } = this.#shown;
    const labels = stateLabels(problem, states);
    this.#scene = scene(problem, flights, {
      ...this.size,
      pair: this.#pair,
      labels,
      equal: this.#equal,
      ranges,
    });
    fill(this.#holder, this.#scene.element);
    this.#seek(Math.min(this.#step, +this.#slider.max));
    if (withMenus) this.#drawMenus(problem, labels);
    const [across, up] = this.#axes.querySelectorAll("select");
    [across.value, up.value] = this.#pair.map(String);
    for (const box of this.#axes.querySelectorAll("input")) {
      [box.checked, box.disabled] = [this.#scene.equal, this.#pair[0] === TIME];
    }
  }

  /**
   * @param {Problem} problem
   * @param {import("./frame.js").Label[]} labels
   */
  #drawMenus(problem, labels) {
    /** @type {[string, string][]} */
    const options = labels.map(({ text, index }, axis) => [`${axis}`, `${text}${index ?? ""}`]);
    const choose = (/** @type {number} */ place) => (/** @type {string} */ value) => {
      const [axis, before] = [+value, this.#pair[place]];
      this.#pair[place] = axis;
      if (this.#pair[1 - place] === axis) this.#pair[1 - place] = before;
      if (this.#pair[1] === TIME) this.#pair = labels.length > 1 ? [axis, axis ? 0 : 1] : [TIME, 0];
      this.#draw(false);
    };
    const onchange = (/** @type {{target: HTMLInputElement}} */ { target }) => {
      this.#equal = target.checked;
      this.#draw(false);
    };
    fill(
      this.#axes,
      h("label", {}, "Across", menu([...options, [`${TIME}`, timeAxis(problem).label.text]], "", choose(0))),
      h("label", {}, "Up", menu(options, "", choose(1))),
      h("label", {}, h("input", { type: "checkbox", onchange }), "Equal scales"),
    );
  }

  /** @param {number} step */
  #seek(step) {
    this.#step = step;
    this.#slider.value = `${Math.round(step)}`;
    this.#readout.value = `step ${Math.round(step)} of ${this.#slider.max}`;
    this.#scene?.seek(step);
    this.moved(step);
  }

  #drag() {
    this.#stop();
    this.#seek(+this.#slider.value);
  }

  #stop() {
    cancelAnimationFrame(this.#animation);
    this.#animation = 0;
    this.#play.textContent = "Play";
  }

  #toggle() {
    if (this.#animation) return this.#drag();
    const horizon = +this.#slider.max;
    const [from, began] = [this.#step < horizon ? this.#step : 0, performance.now()];
    const advance = () => {
      this.#seek(
        Math.min(horizon, from + (horizon * (performance.now() - began)) / (1000 * SECONDS_PER_PLAY)),
      );
      if (this.#step < horizon && this.element.isConnected) this.#animation = requestAnimationFrame(advance);
      else this.#stop();
    };
    this.#play.textContent = "Pause";
    advance();
  }
}

/** @param {Obstacle} obstacle */
function isMoving(obstacle) {
  if (obstacle.type === "polygon") return false;
  const parts = obstacle.type === "box" ? [obstacle.low, obstacle.high] : [obstacle.center];
  return parts.some((part) => Array.isArray(part[0]));
}
