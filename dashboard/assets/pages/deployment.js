// A deployment's history, and the way back.

import { json, route, send, token } from "../api.js";
import { actionButton, badge, card, h, heading, link } from "../dom.js";
import { moment } from "../format.js";
import { liveList } from "./lists.js";

/** @param {Visit} visit */
export async function deploymentPage(visit) {
  const { id: name, signal } = visit;
  /** @type {Deployment} */
  const deployment = await json(route("deployments", name), { signal });
  /** @type {Policy} */
  const policy = await json(route("policies", deployment.policy_id), { signal });
  const outcome = h("div");

  const rollBack = (/** @type {number | undefined} */ revision) => async () => {
    if (!confirm(`Switch ${name} to ${revision ? `revision ${revision}` : "its earlier policy"}?`)) return;
    await send(route("deployments", name, "rollback"), { body: { revision } });
    dispatchEvent(new HashChangeEvent("hashchange"));
  };
  const remove = async () => {
    if (!confirm(`Delete ${name}? Queries to it will fail. Its policies stay.`)) return;
    await send(route("deployments", name), { method: "DELETE" });
    location.hash = "#/deployments";
  };
  let newest = deployment.revision;
  const history = await liveList(route("deployments", name, "history"), visit, {
    headings: ["Revision", "Policy", "Since", "Note", ""],
    cells: (/** @type {Revision} */ { revision, policy_id, created_at, restored_from }) => {
      newest = Math.max(newest, revision);
      return [
        `${revision}`,
        link("policies", policy_id),
        moment(created_at),
        restored_from !== null && `restores revision ${restored_from}`,
        revision === newest
          ? badge("good", "serving")
          : actionButton("Restore", outcome, rollBack(revision), { class: "small" }),
      ];
    },
    empty: h("p"),
  });

  const address = new URL(route("deployments", name, "control"), location.href);
  const credential = token.get() ? ' -H "Authorization: Bearer $DROVER_TOKEN"' : "";
  const query = `{"step": 0, "state": [${Array(policy.states).fill(0).join(", ")}]}`;
  const actions = [
    actionButton("Roll back", outcome, rollBack(undefined)),
    actionButton("Delete", outcome, remove),
  ];
  const usage = card(
    "Ask it for a control",
    h("pre", {}, `curl${credential} ${address.origin}${address.pathname} -d '${query}'`),
  );
  return [heading(name, ["deployment"], ...actions), outcome, h("div", { class: "stack" }, history, usage)];
}
