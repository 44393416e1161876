// A policy's report, in plain words.

import { badge, card, h, prose } from "../dom.js";
import { counted, figure, percent } from "../format.js";

/** @type {Record<string, string>} */
const ENDINGS = {
  converged: "It converged.",
  max_seconds: "It ran out of time.",
  max_iterations: "It ran out of iterations.",
};

/** @param {PolicyReport} report */
export function verdict({ constraints_met }) {
  return constraints_met ? badge("good", "constraints met") : badge("bad", "constraints missed");
}

/** @param {PolicyReport} report */
export function warnings(report) {
  const kind = report.constraints_met ? "notice" : "notice bad";
  return report.warnings.map((warning) => h("p", { class: kind }, ...prose(warning)));
}

/** @param {PolicyReport} report */
export function reportCard(report) {
  const { cost, kl, kl_weight, optimum, optimality_gap, mode_shares, collision_rate_bound: bound } = report;
  /** @type {(false | [name: string, value: string, meaning: string])[]} */
  const entries = [
    kl !== null && [
      "KL divergence",
      figure(kl),
      `How far the final states are from the target; 0 is a perfect match.${report.entropy_estimated ? " The entropy in it is an estimate." : ""}`,
    ],
    [
      "W₂ distance",
      figure(report.w2),
      `From final states to target samples. A perfect policy would show about ${figure(report.w2_floor)}.`,
    ],
    mode_shares !== null && [
      "Shares",
      mode_shares.map(percent).join(", "),
      "How the final states divide among the target's components.",
    ],
    bound !== null && [
      "Collisions",
      percent(report.collision_rate),
      `The true rate is under ${percent(bound)}, at 95% confidence. Counting the way between steps, ${percent(report.segment_collision_rate)} touch a shape.`,
    ],
    cost !== null && [
      "Total cost",
      figure(cost),
      `The running cost, plus ${figure(kl_weight ?? 0)} times the terminal cost.`,
    ],
    [
      "Running cost",
      figure(report.running_cost),
      `${figure(report.control_effort)} of it is control effort. The largest control was ${figure(report.peak_control)}.`,
    ],
    optimum !== null &&
      optimality_gap !== null && [
        "Gap to the optimum",
        percent(optimality_gap),
        `The best that any policy can do is ${figure(optimum)}.`,
      ],
    ["Terminal cost", report.terminal_cost, sentence(report.terminal_cost_reason)],
    ["Invertibility", report.invertibility.status.replace("_", " "), sentence(report.invertibility.basis)],
    [
      "Training",
      `${figure(+report.seconds.toPrecision(3))} s`,
      `${counted(report.iterations, "iteration")} on ${report.device.toUpperCase()}. ${ENDINGS[report.stop_reason] ?? ""}`,
    ],
  ];
  const tiles = entries.map((entry) => {
    return (
      entry &&
      h(
        "div",
        {},
        h("dt", {}, entry[0]),
        h("dd", { class: "value" }, entry[1]),
        h("dd", {}, ...prose(entry[2])),
      )
    );
  });
  const basis = `Measured on ${report.samples.toLocaleString("en")} trajectories that training never saw.`;
  return card("Report", h("p", { class: "hint" }, basis), h("dl", { class: "report" }, ...tiles));
}

/** @param {string} text */
function sentence(text) {
  return text && text[0].toUpperCase() + text.slice(1) + (text.endsWith(".") ? "" : ".");
}
