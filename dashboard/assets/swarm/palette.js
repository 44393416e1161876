// A swarm's colours, on a light page and on a dark one.

/** With two strengths each and the background, these fill a GIF's palette of 32. */
export const BANDS = 15;

export const darkScheme = matchMedia("(prefers-color-scheme: dark)");

const LIGHT = { background: "#ffffff", stops: ["#008a8c", "#0b62c4", "#7b3fb8", "#cc2f72", "#e06c00"] };
const DARK = { background: "#0d1117", stops: ["#3ddbc4", "#58a9ff", "#b690ff", "#ff7aae", "#ffb454"] };

/** As the page is now. Each colour is red, green and blue, from 0 to 255. */
export function palette() {
  const { background, stops } = darkScheme.matches ? DARK : LIGHT;
  const bands = Array.from({ length: BANDS }, (_, band) => {
    const place = ((band + 0.5) / BANDS) * (stops.length - 1);
    const index = Math.floor(place);
    return mix(channels(stops[index]), channels(stops[index + 1]), place - index);
  });
  return { background: channels(background), bands };
}

/**
 * @param {Vector} from
 * @param {Vector} to
 * @param {number} share
 */
export function mix(from, to, share) {
  return from.map((value, channel) => Math.round(value + share * (to[channel] - value)));
}

/** @param {string} color */
function channels(color) {
  return [1, 3, 5].map((place) => parseInt(color.slice(place, place + 2), 16));
}
