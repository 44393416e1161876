// Flies a stored policy on a changed job, and shows that report beside the stored figures.

import { ApiError, json, route } from "../api.js";
import { actionButton, card, field, fill, h } from "../dom.js";
import { inline, isObject, parse } from "../editor/json.js";
import { RANGE_HINT, numberOrRange } from "../editor/text.js";
import { rangeText } from "../range.js";
import { reportParts, verdict, warnings } from "./report.js";

/**
 * @param {Policy} policy
 * @param {AbortSignal} signal
 */
export function trialCard(policy, signal) {
  const { problem } = policy;
  const outcome = h("div", { "aria-live": "polite" });
  const ranged = [
    ...Object.entries(policy.inputs).map(([name, now]) => ({ path: ["inputs", name], now })),
    ...Object.entries(problem.dynamics.parameters ?? {}).map(([name, now]) => {
      return { path: ["dynamics", "parameters", name], now };
    }),
  ];
  const fields = [
    ...ranged.map(({ path, now }) => setting(path, typeof now === "number" ? `${now}` : rangeText(now))),
    setting(["dynamics", "sensor_covariance"], inline(problem.dynamics.sensor_covariance ?? 0)),
    ...(policy.stationary ? [setting(["horizon"], `${problem.horizon}`)] : []),
  ];
  const more = h("textarea", { rows: 1, placeholder: '{"solver": {"seed": 1}}', spellcheck: "false" });

  const changes = () => {
    const patch = readField(more, "Other changes", (text) => parse(text)) ?? {};
    if (!isObject(patch)) throw refusal(more, "Other changes: write a JSON object, in braces.");
    return fields.reduce((all, { path, input }) => {
      const value = readField(input, path[path.length - 1], numberOrRange);
      return value === undefined ? all : withValue(all, path, value);
    }, patch);
  };
  const fly = async () => {
    for (const input of form.querySelectorAll("[aria-invalid]")) input.ariaInvalid = null;
    const body = { changes: changes() };
    fill(outcome, h("p", { class: "hint" }, "Flying the policy…"));
    /** @type {{report: PolicyReport}} */
    const { report } = await json(route("policies", policy.id, "try"), { body, signal }).catch((error) => {
      if (!(error instanceof ApiError && error.pointer)) throw error;
      const place = error.pointer.replace(/^\/changes/, "");
      const faulty = fields.find(
        ({ path, input }) => input.value && `${place}/`.startsWith(`/${path.join("/")}/`),
      );
      const message = place ? `\`${place}\`: ${error.message}` : error.message;
      throw faulty ? refusal(faulty.input, message) : new Error(message);
    });
    const isChanged = Object.keys(body.changes).length > 0;
    fill(
      outcome,
      h(
        "section",
        { class: "trial", "aria-label": "The trial's report" },
        h("h3", {}, "Trial, not stored ", verdict(report)),
        h("p", {}, ...(isChanged ? ["With ", h("code", {}, inline(body.changes))] : ["With no changes."])),
        ...warnings(report),
        ...reportParts({ report, problem: patched(problem, body.changes) }, policy),
      ),
    );
  };
  const form = h(
    "form",
    {},
    h("div", { class: "fields" }, ...fields.map(({ path, input }) => field(path[path.length - 1], input))),
    field("Other changes, as a JSON merge patch", more),
    actionButton("Try", outcome, fly, { class: "primary", type: "submit" }),
  );
  const hint = `Nothing is trained or stored. An empty field stays as it is. ${ranged.length > 0 ? RANGE_HINT : ""}`;
  return card("Try it on a changed job", h("p", { class: "hint" }, hint), form, outcome);
}

/**
 * @param {string[]} path Its place in the job.
 * @param {string} now
 */
function setting(path, now) {
  return { path, input: h("input", { placeholder: now, spellcheck: "false" }) };
}

/**
 * Undefined if the field is empty.
 * @param {HTMLInputElement | HTMLTextAreaElement} input
 * @param {string} name
 * @param {(text: string) => unknown} read
 */
function readField(input, name, read) {
  const text = input.value.trim();
  try {
    return text === "" ? undefined : read(text);
  } catch (error) {
    const remedy = "write a number like 0.5, a range like 2 to 10, or a list like [1, 2].";
    throw refusal(
      input,
      `${name}: ${input instanceof HTMLTextAreaElement ? /** @type {Error} */ (error).message : remedy}`,
    );
  }
}

/**
 * Marks a field, and gives the error to throw.
 * @param {HTMLElement} input
 * @param {string} message
 */
function refusal(input, message) {
  input.ariaInvalid = "true";
  input.focus();
  return new Error(message);
}

/**
 * @param {unknown} patch
 * @param {string[]} path
 * @param {unknown} value
 * @returns {Record<string, unknown>}
 */
function withValue(patch, [name, ...rest], value) {
  const members = isObject(patch) ? patch : {};
  return { ...members, [name]: rest.length > 0 ? withValue(members[name], rest, value) : value };
}

/**
 * The changed job, as far as a report's wording reads it: its horizon, costs, requirements and kind of target.
 * @param {any} value
 * @param {unknown} patch
 * @returns {any}
 */
function patched(value, patch) {
  if (!isObject(patch)) return patch;
  const isRetyped = patch.type != null && patch.type !== value?.type;
  const members = new Map(value && typeof value === "object" && !isRetyped ? Object.entries(value) : []);
  for (const [name, change] of Object.entries(patch)) {
    if (change === null) members.delete(name);
    else members.set(name, patched(members.get(name), change));
  }
  return Array.isArray(value) ? [...members.values()] : Object.fromEntries(members);
}
