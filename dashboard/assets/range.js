// The range of an input or of an uncertain parameter.

/** A Gaussian range counts as trained up to so many deviations, as on the server. */
const DEVIATIONS = 3;

/** @param {NumberRange} range */
export function ends(range) {
  if ("low" in range) return [range.low, range.high];
  return [-1, 1].map((sign) => range.mean + sign * DEVIATIONS * range.deviation);
}

/** @param {NumberRange} range */
export function middle(range) {
  return "low" in range ? (range.low + range.high) / 2 : range.mean;
}

/**
 * As a form's field takes it.
 * @param {NumberRange} range
 */
export function rangeText(range) {
  return "low" in range ? `${range.low} to ${range.high}` : `${range.mean} ± ${range.deviation}`;
}

/**
 * @param {Problem} problem
 * @returns {[string, NumberRange][]}
 */
export function uncertainParameters({ dynamics }) {
  return Object.entries(dynamics.parameters ?? {}).flatMap(([name, value]) => {
    return typeof value === "number" ? [] : [[name, value]];
  });
}
