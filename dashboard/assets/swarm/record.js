// Turns one loop of a swarm's animation into a GIF.

import { GifWriter } from "./gif.js";
import { LOOP, LOOP_SECONDS, momentAt } from "./motion.js";
import { mix, palette } from "./palette.js";

/** In pixels. */
const LONGER_SIDE = 640;
const FRAME_SECONDS = 0.04;
/** How many strengths each colour has, for the dots' edges. Each further one makes the file larger. */
const LEVELS = 2;

/** @param {import("./motion.js").Swarm} swarm */
export async function record(swarm) {
  const { bounds } = swarm;
  const scale = LONGER_SIDE / Math.max(bounds.width, bounds.height);
  const [width, height] = [Math.round(scale * bounds.width), Math.round(scale * bounds.height)];
  const { background, bands } = palette();
  const shades = bands.flatMap((color) => {
    return Array.from({ length: LEVELS }, (_, level) => mix(background, color, (level + 1) / LEVELS));
  });
  const gif = new GifWriter(width, height, [background, ...shades]);
  const moving = (/** @type {number} */ from, /** @type {number} */ seconds) => {
    const count = Math.round(seconds / FRAME_SECONDS);
    return Array.from({ length: count - 1 }, (_, index) => {
      return [from + ((index + 1) * seconds) / count, FRAME_SECONDS];
    });
  };
  // A swarm at rest takes one long frame.
  const frames = [
    [0, LOOP.before],
    ...moving(LOOP.before, LOOP.flight),
    [LOOP.before + LOOP.flight, LOOP.after],
    ...moving(LOOP_SECONDS - LOOP.reset, LOOP.reset),
  ];
  for (const [time, seconds] of frames) {
    gif.add(rasterize(swarm, momentAt(time), width, height), seconds);
    // The page goes on playing meanwhile. Unlike a timer, a message is not slowed in a hidden tab.
    await new Promise((resolve) => {
      const { port1, port2 } = new MessageChannel();
      port1.onmessage = () => resolve(port1.close());
      port2.postMessage(null);
    });
  }
  return gif.finish();
}

/**
 * Straight into the palette's places, so that no colour has to be matched or dithered.
 * @param {import("./motion.js").Swarm} swarm
 * @param {import("./motion.js").Moment} moment
 * @param {number} width
 * @param {number} height
 */
function rasterize(swarm, moment, width, height) {
  const [pixels, levels] = [new Uint8Array(width * height), new Uint8Array(width * height)];
  const { toPixels, radius } = swarm.view(width, height);
  const reached = (/** @type {number} */ center, /** @type {number} */ size) => {
    return [Math.max(0, Math.floor(center - radius)), Math.min(size - 1, Math.floor(center + radius))];
  };
  swarm.bands.forEach((members, band) => {
    for (const member of members) {
      const [x, y] = toPixels(swarm.place(member, moment));
      const [[left, right], [top, bottom]] = [reached(x, width), reached(y, height)];
      for (let row = top; row <= bottom; row++) {
        for (let column = left; column <= right; column++) {
          const covered = Math.min(1, radius + 0.5 - Math.hypot(column + 0.5 - x, row + 0.5 - y));
          const [level, place] = [Math.round(LEVELS * covered), row * width + column];
          if (level > levels[place]) [levels[place], pixels[place]] = [level, band * LEVELS + level];
        }
      }
    }
  });
  return pixels;
}
