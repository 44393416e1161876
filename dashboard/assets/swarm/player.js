// Plays a swarm's flight in a loop, with a slider to stop it at any step.

import { h } from "../dom.js";
import { SwarmCanvas } from "./canvas.js";
import { LOOP_SECONDS, momentAt, secondsAt } from "./motion.js";

export class Player {
  #slider = h("input", { type: "range", min: 0, "aria-label": "Step", oninput: () => this.#drag() });
  // An `output` would be read aloud at each step.
  #readout = h("span", { class: "readout" });
  #play = h("button", { type: "button", class: "play", onclick: () => this.#run(!this.#animation) });
  /** @type {import("./motion.js").Swarm | undefined} */
  #swarm;
  #seconds = 0;
  #animation = 0;

  /** @param {AbortSignal} signal */
  constructor(signal) {
    this.signal = signal;
    this.canvas = new SwarmCanvas("The swarm", signal);
    const timeline = h("div", { class: "row timeline" }, this.#play, this.#slider, this.#readout);
    this.element = h("div", { class: "player", hidden: true }, this.canvas.element, timeline);
  }

  /**
   * A new swarm takes over in mid-flight.
   * @param {import("./motion.js").Swarm} swarm
   */
  show(swarm) {
    const isFirst = !this.#swarm;
    this.#swarm = swarm;
    this.#slider.max = `${swarm.steps}`;
    this.element.hidden = false;
    if (isFirst) {
      const isCalm = matchMedia("(prefers-reduced-motion: reduce)").matches;
      this.#seconds = isCalm ? secondsAt(1) : 0;
      this.#run(!isCalm);
    }
    this.#draw();
  }

  #draw() {
    if (!this.#swarm) return;
    const moment = momentAt(this.#seconds);
    this.canvas.show(this.#swarm, moment);
    this.#slider.value = `${Math.round(moment.share * this.#swarm.steps)}`;
    this.#readout.textContent = `step ${this.#slider.value} of ${this.#slider.max}`;
  }

  #drag() {
    this.#run(false);
    this.#seconds = secondsAt(+this.#slider.value / +this.#slider.max);
    this.#draw();
  }

  /** @param {boolean} isPlaying */
  #run(isPlaying) {
    cancelAnimationFrame(this.#animation);
    this.#animation = 0;
    this.#play.textContent = isPlaying ? "Pause" : "Play";
    if (!isPlaying) return;
    const began = performance.now() - 1000 * this.#seconds;
    const advance = () => {
      if (this.signal.aborted) return;
      this.#seconds = ((performance.now() - began) / 1000) % LOOP_SECONDS;
      this.#draw();
      this.#animation = requestAnimationFrame(advance);
    };
    advance();
  }
}
