// The parts of a report that vary: across the ranges, and over a long run.

import { badge, h, svg, table } from "../dom.js";
import { counted, figure, percent } from "../format.js";

const BAR = { width: 7, gap: 2, height: 18 };

/**
 * A row for each input and uncertain parameter, with the figures of the part where the policy does worst.
 * @param {PolicyReport} report
 */
export function worstParts({ ranges = [], requirements, collision_rate_bound }) {
  if (ranges.length === 0) return null;
  /** @type {[heading: string, of: (part: RangePart) => number, format: (value: number) => string][]} */
  const measures = [["Cost", (part) => part.cost, figure]];
  if (ranges[0].parts[0].target_distance != null)
    measures.unshift(["Off target", (part) => part.target_distance ?? 0, figure]);
  if (requirements.length > 0 || collision_rate_bound !== null)
    measures.unshift(["Broken by", (part) => part.broken, percent]);
  const place = (/** @type {RangePart} */ { low, high }) => {
    // Enough digits to tell the ends apart, and not the last ones, which are chance.
    const decimals = Math.min(20, Math.max(0, 1 - Math.floor(Math.log10(high - low))));
    if (low === high) return figure(low);
    return [low, high].map((end) => `${+end.toFixed(decimals)}`.replaceAll("-", "−")).join(" to ");
  };
  const rows = ranges.map(({ name, is_input, parts, worst }) => [
    h("span", {}, h("code", {}, name), " ", h("small", {}, is_input ? "input" : "parameter")),
    place(parts[worst]),
    ...measures.map(([, of, format]) => {
      const titles = parts.map((part) => `${place(part)}: ${format(of(part))}`);
      return h("span", {}, bars(parts.map(of), titles, worst), format(of(parts[worst])));
    }),
  ]);
  const distance = measures.some(([heading]) => heading === "Off target")
    ? " Off target is the end's distance in the target's deviations; the target itself shows 1."
    : "";
  return h(
    "div",
    { class: "spread ranges" },
    h("h3", {}, "Where it does worst"),
    h(
      "p",
      { class: "hint" },
      `The bars run from low values to high. The figures are the dark bar's.${distance}`,
    ),
    table(["Range", "Worst at", ...measures.map(([heading]) => heading)], rows),
  );
}

/** @param {PolicyReport} report */
export function longRun({ long_run, requirements, collision_rate_bound }) {
  if (!long_run) return null;
  const { holds, costs, broken, samples } = long_run;
  const rows = [["Cost", ...costs.map(figure)]];
  if (requirements.length > 0 || collision_rate_bound !== null)
    rows.push(["Broken by", ...broken.map(percent)]);
  const basis = `${samples.toLocaleString("en")} trajectories, flown for ${counted(costs.length, "horizon")} in a row.`;
  return h(
    "div",
    { class: "spread long-run" },
    h("h3", {}, "The long run ", holds ? badge("good", "holds") : badge("bad", "does not hold")),
    h("p", { class: "hint" }, basis),
    table(["Horizon", ...costs.map((_, index) => `${index + 1}`)], rows),
  );
}

/**
 * A small bar chart that stands on zero.
 * @param {number[]} values
 * @param {string[]} titles
 * @param {number} marked
 */
function bars(values, titles, marked) {
  const { width, gap, height } = BAR;
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const y = (/** @type {number} */ value) => (height - 1) * (high > low ? (high - value) / (high - low) : 1);
  const marks = values.map((value, index) => {
    const box = {
      x: index * (width + gap),
      y: y(Math.max(0, value)),
      width,
      height: 1 + Math.abs(y(value) - y(0)),
    };
    return svg("rect", { ...box, class: index === marked && "worst" }, svg("title", {}, titles[index]));
  });
  const size = { width: values.length * (width + gap), height };
  return svg("svg", { class: "bars", ...size, role: "img", "aria-label": titles.join("; ") }, ...marks);
}
