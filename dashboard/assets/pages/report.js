// A policy's report, in plain words.

import { badge, h, prose, table } from "../dom.js";
import { stepsOf } from "../figure/geometry.js";
import { counted, figure, percent } from "../format.js";
import { longRun, worstParts } from "./spread.js";

/** @type {Record<string, string>} */
const ENDINGS = {
  converged: "It converged.",
  max_seconds: "It ran out of time.",
  max_iterations: "It ran out of iterations.",
};

const HEADLINES = ["KL divergence", "Told apart", "W₂ distance", "Training"];

/** @param {PolicyReport} report */
export function verdict({ constraints_met }) {
  return constraints_met ? badge("good", "constraints met") : badge("bad", "constraints missed");
}

/** @param {PolicyReport} report */
export function warnings(report) {
  const kind = report.constraints_met ? "notice" : "notice bad";
  return report.warnings.map((warning) => h("p", { class: kind }, ...prose(warning)));
}

/** @typedef {Pick<Policy, "report" | "problem">} Judged */

/**
 * @param {Judged} judged
 * @param {Judged} [stored] For a trial: the policy's own report, whose figures go under the trial's.
 */
export function reportParts({ report, problem }, stored) {
  const before = new Map(stored && measures(stored).map(([name, value]) => [name, value]));
  const entries = [...measures({ report, problem }), ...(stored ? [] : training(report))];
  const basis = `Measured on ${report.samples.toLocaleString("en")} trajectories that training never saw.`;
  return [
    h("p", { class: "hint" }, basis),
    tiles(entries, before),
    waypoints(report, problem),
    requirements(report, problem),
    worstParts(report),
    longRun(report),
  ];
}

/**
 * How near the end is to the target, and what training took.
 * @param {Judged} judged
 */
export function summary(judged) {
  const entries = [...measures(judged), ...training(judged.report)];
  return tiles(entries.filter(([name]) => HEADLINES.includes(name)));
}

/** @typedef {[name: string, value: string, meaning: string]} Entry */

/**
 * @param {Entry[]} entries
 * @param {Map<string, string>} before The stored report's values, by name.
 */
function tiles(entries, before = new Map()) {
  const all = entries.map(([name, value, meaning]) => {
    return h(
      "div",
      {},
      h("dt", {}, name),
      h("dd", { class: "value" }, value),
      before.has(name) && h("dd", { class: "stored" }, `Stored report: ${before.get(name)}`),
      h("dd", {}, ...prose(meaning)),
    );
  });
  return h("dl", { class: "report" }, ...all);
}

/** @param {Judged} judged */
function measures({ report, problem }) {
  const { cost, kl, kl_weight, optimum, optimality_gap, mode_shares, collision_rate_bound: bound } = report;
  const hasFinalCost = problem.cost?.final != null;
  const misses = [problem.target && "the terminal cost", report.waypoints?.length && "each waypoint's miss"];
  const addends = [
    hasFinalCost && "the final cost",
    problem.cost?.kl_weight != null &&
      `${figure(kl_weight ?? 0)} times ${misses.filter(Boolean).join(" and ")}`,
  ].filter(Boolean);
  const miss = problem.target?.within
    ? "What the mean's error and the directions that end too wide make; 0 is within the target."
    : "How far the final states are from the target; 0 is a perfect match.";
  const untested =
    report.terminal_cost === "likelihood" ? "" : ", so it is tested only if the job sets max_kl";
  const floor = problem.target?.within
    ? "It also counts an end that is narrower than the target, which `within` allows."
    : `A perfect policy would show about ${figure(report.w2_floor)}.`;
  const between =
    report.segment_collision_rate === report.collision_rate
      ? ""
      : ` Counting the way between steps, ${percent(report.segment_collision_rate)} touch a shape.`;
  /** @type {(false | Entry)[]} */
  const entries = [
    kl !== null && [
      "KL divergence",
      figure(kl),
      `${miss}${report.entropy_estimated ? ` The entropy in it is an estimate${untested}.` : ""}`,
    ],
    report.moment_kl !== null &&
      report.moment_kl !== kl && [
        "KL of the fits",
        figure(report.moment_kl),
        "The same divergence between two Gaussians, fitted to the final states and to the target.",
      ],
    report.told_apart !== null && [
      "Told apart",
      percent(report.told_apart),
      "How often a classifier tells a final state from a sample of the target; 50% is chance.",
    ],
    report.w2_samples > 0 && [
      "W₂ distance",
      figure(report.w2),
      `From final states to target samples. ${floor}`,
    ],
    mode_shares !== null && [
      "Shares",
      mode_shares.map(percent).join(", "),
      "How the final states divide among the target's components.",
    ],
    bound !== null && [
      "Collisions",
      percent(report.collision_rate),
      `The true rate is under ${percent(bound)}, at 95% confidence.${between}`,
    ],
    cost !== null && [
      "Total cost",
      figure(cost),
      addends.length > 0 ? `The running cost, plus ${addends.join(" and ")}.` : "The running cost alone.",
    ],
    [
      "Running cost",
      figure(report.running_cost),
      `${figure(report.control_effort)} of it is control effort.${problem.cost?.pair ? " It includes `cost.pair`." : ""} The largest control was ${figure(report.peak_control)}.`,
    ],
    hasFinalCost && ["Final cost", figure(report.final_cost), "The mean of `cost.final`, at the last state."],
    optimum !== null &&
      optimality_gap !== null && [
        "Gap to the optimum",
        percent(optimality_gap),
        `The best that any policy can do is ${figure(optimum)}.`,
      ],
    problem.target != null && ["Terminal cost", report.terminal_cost, sentence(report.terminal_cost_reason)],
    problem.target != null && [
      "Invertibility",
      report.invertibility.status.replace("_", " "),
      sentence(report.invertibility.basis),
    ],
  ];
  return entries.filter((entry) => entry !== false);
}

/** @param {PolicyReport} report */
function training(report) {
  const ending = report.interrupted ? "It was interrupted." : (ENDINGS[report.stop_reason] ?? "");
  /** @type {(false | Entry)[]} */
  const entries = [
    [
      "Training",
      `${figure(+report.seconds.toPrecision(3))} s`,
      `${counted(report.iterations, "iteration")} on ${report.device.toUpperCase()}. ${ending}`,
    ],
    report.substeps !== null && [
      "Substeps",
      `${report.substeps}`,
      "The policy was made for this many steps of RK4 in each `dt`. These figures come from more.",
    ],
    report.device_reason !== "" && ["Device", report.device.toUpperCase(), sentence(report.device_reason)],
  ];
  return entries.filter((entry) => entry !== false);
}

/**
 * @param {PolicyReport} report
 * @param {Problem} problem
 */
function requirements(report, { constraints, horizon }) {
  // A risk may be far under what `percent` shows.
  const share = (/** @type {number} */ value) => `${figure(100 * value)}%`;
  const rows = (constraints?.require ?? []).map((requirement, index) => {
    const { rate, rate_bound, risk, met } = report.requirements[index];
    const [first, last] = stepsOf(requirement, horizon);
    return [
      h("div", {}, ...[requirement.that].flat().map((text) => h("p", {}, h("code", {}, text)))),
      requirement.at == null ? "all" : first === last ? `${last}` : `${first} to ${last}`,
      ...[rate, rate_bound, risk].map(share),
      metBadge(met),
    ];
  });
  const headings = ["Requirement", "Steps", "Broken by", "At most, at 95%", "Allowed risk", "Verdict"];
  return rows.length > 0 && h("div", { class: "requirements" }, table(headings, rows));
}

/**
 * A column that no waypoint has a figure for is left out.
 * @param {PolicyReport} report
 * @param {Problem} problem
 */
function waypoints({ waypoints: all = [] }, problem) {
  /** @type {[heading: string, cell: (each: WaypointReport, index: number) => import("../dom.js").Child][]} */
  const columns = [
    ["Waypoint", (_, index) => `#${index} ${lawText(problem.waypoints?.[index])}`],
    ["Step", ({ step }) => `${step}`],
    ["KL divergence", ({ kl }) => kl !== null && figure(kl)],
    ["KL of the fits", ({ kl, moment_kl }) => moment_kl !== null && moment_kl !== kl && figure(moment_kl)],
    ["Told apart", ({ told_apart }) => told_apart !== null && percent(told_apart)],
    ["W₂ distance", ({ w2, w2_samples }) => w2_samples > 0 && figure(w2)],
    ["W₂ if perfect", ({ w2_floor, w2_samples }) => w2_samples > 0 && figure(w2_floor)],
    ["Shares", ({ mode_shares }) => mode_shares?.map(percent).join(", ")],
    ["Verdict", ({ met }) => metBadge(met)],
  ];
  const shown = columns.filter(([, cell]) => all.some(cell));
  const rows = all.map((each, index) => shown.map(([, cell]) => cell(each, index) || "–"));
  return (
    rows.length > 0 &&
    h(
      "div",
      { class: "waypoints" },
      table(
        shown.map(([name]) => name),
        rows,
      ),
    )
  );
}

/** @param {Target | undefined} target */
function lawText(target) {
  const scope = target?.of ?? target?.dims;
  return [target?.within && "within", target?.type, scope && `of ${scope.join(", ")}`]
    .filter(Boolean)
    .join(" ");
}

/** @param {boolean} isMet */
function metBadge(isMet) {
  return isMet ? badge("good", "met") : badge("bad", "missed");
}

/** @param {string} text */
function sentence(text) {
  return text && text[0].toUpperCase() + text.slice(1) + (text.endsWith(".") ? "" : ".");
}
