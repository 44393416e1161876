// Asks a deployment for a control, and shows the same query as a curl line.

import { json, token } from "../api.js";
import { actionButton, card, field, fill, h, notices } from "../dom.js";
import { inline } from "../editor/json.js";
import { numberOrRange } from "../editor/text.js";
import { stateNames } from "../figure/geometry.js";
import { middle } from "../range.js";

/**
 * @param {string} path Of the route that gives controls.
 * @param {Policy} policy
 */
export function queryCard(path, policy) {
  const [outcome, line] = [h("div", { "aria-live": "polite" }), h("pre")];
  const number = (/** @type {number} */ value) => h("input", { type: "number", step: "any", value });
  const step = policy.stationary ? null : number(0);
  const state = h("input", { value: inline(Array(policy.states).fill(0)), spellcheck: "false" });
  const inputs = Object.entries(policy.inputs).map(([name, range]) => {
    return { name, input: number(+middle(range).toPrecision(14)) };
  });

  // What is empty is left out, and the server then names it.
  const query = () => {
    const given = inputs.filter(({ input }) => input.value !== "");
    return {
      ...(step?.value && { step: step.valueAsNumber }),
      state: readState(state.value.trim()),
      ...(given.length > 0 && {
        inputs: Object.fromEntries(given.map(({ name, input }) => [name, input.valueAsNumber])),
      }),
    };
  };
  const address = new URL(path, location.href);
  const credential = token.get() ? ' -H "Authorization: Bearer $DROVER_TOKEN"' : "";
  const showLine = () => {
    fill(outcome);
    try {
      const body = inline(query()).replaceAll("'", "'\\''");
      fill(line, `curl${credential} ${address.origin}${address.pathname} -d '${body}'`);
      line.classList.remove("stale");
    } catch {
      line.classList.add("stale");
    }
  };
  const ask = async () => {
    /** @type {{control: Vector, warnings?: string[]}} */
    const { control, warnings } = await json(path, { body: query() });
    const answer = h("p", { class: "notice good" }, "The control is ", h("code", {}, inline(control)));
    fill(outcome, answer, ...notices(warnings));
  };
  showLine();
  const form = h(
    "form",
    { oninput: showLine },
    field(`state: ${stateNames(policy.problem, policy.states).join(", ")}`, state),
    h(
      "div",
      { class: "fields" },
      step && field("step", step),
      ...inputs.map(({ name, input }) => field(name, input)),
    ),
    actionButton("Ask", outcome, ask, { class: "primary", type: "submit" }),
  );
  return card("Ask it for a control", form, outcome, line);
}

/**
 * The brackets may be left out.
 * @param {string} text
 */
function readState(text) {
  try {
    return numberOrRange(text.startsWith("[") ? text : `[${text}]`);
  } catch {
    throw new Error("Write the state as a list of numbers, like [0.5, 1].");
  }
}
