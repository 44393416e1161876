// Draws a swarm on the page, at the screen's own resolution.

import { h } from "../dom.js";
import { darkScheme, mix, palette } from "./palette.js";

/** @typedef {import("./motion.js").Swarm} Swarm */
/** @typedef {import("./motion.js").Moment} Moment */

const GREY = [128, 136, 148];

export class SwarmCanvas {
  /** @type {{swarm: Swarm, moment: Moment} | undefined} */
  #shown;

  /**
   * @param {string} label
   * @param {AbortSignal} signal
   */
  constructor(label, signal) {
    this.element = h("canvas", { role: "img", "aria-label": label });
    const observer = new ResizeObserver(() => this.#paint());
    observer.observe(this.element);
    signal.addEventListener("abort", () => observer.disconnect());
    darkScheme.addEventListener("change", () => this.#paint(), { signal });
  }

  /**
   * @param {Swarm} swarm
   * @param {Moment} moment
   */
  show(swarm, moment = { share: 0, returned: 0 }) {
    const before = this.#shown;
    this.#shown = { swarm, moment };
    const isStill = moment.share === before?.moment.share && moment.returned === before.moment.returned;
    if (swarm !== before?.swarm || !isStill) this.#paint();
  }

  #paint() {
    const canvas = this.element;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) => {
      return Math.round(side * devicePixelRatio);
    });
    const context = canvas.getContext("2d");
    if (!this.#shown || !context || width * height === 0) return;
    if (canvas.width !== width || canvas.height !== height) [canvas.width, canvas.height] = [width, height];
    const { swarm, moment } = this.#shown;
    const { background, bands } = palette();
    const { toPixels, radius } = swarm.view(width, height);
    const dots = (/** @type {Vector[]} */ points, /** @type {Vector} */ color) => {
      context.fillStyle = `rgb(${color})`;
      for (const [x, y] of points.map(toPixels)) {
        context.beginPath();
        context.arc(x, y, Math.max(radius, 0.8 * devicePixelRatio), 0, 2 * Math.PI);
        context.fill();
      }
    };
    context.fillStyle = `rgb(${background})`;
    context.fillRect(0, 0, width, height);
    dots(swarm.goal, mix(background, GREY, 0.3));
    swarm.bands.forEach((members, band) => {
      dots(
        members.map((member) => swarm.place(member, moment)),
        bands[band],
      );
    });
  }
}
