// A deployment's history, and the way back.

import { json, route, send } from "../api.js";
import { actionButton, badge, h, heading, link, notices } from "../dom.js";
import { moment } from "../format.js";
import { liveList } from "./lists.js";
import { queryCard } from "./query.js";

/** @type {Deployment | null} A rollback's answer. It alone has the warnings, so it outlives the page's redrawing. */
let rolledBack = null;

/** @param {Visit} visit */
export async function deploymentPage(visit) {
  const { id: name, signal } = visit;
  /** @type {Deployment} */
  const deployment = await json(route("deployments", name), { signal });
  /** @type {Policy} */
  const policy = await json(route("policies", deployment.policy_id), { signal });
  const isFresh = rolledBack?.name === name && rolledBack.revision === deployment.revision;
  const outcome = h("div", {}, ...notices(isFresh ? rolledBack?.warnings : []));
  rolledBack = null;

  const rollBack = (/** @type {number | undefined} */ revision) => async () => {
    if (!confirm(`Switch ${name} to ${revision ? `revision ${revision}` : "its earlier policy"}?`)) return;
    rolledBack = await json(route("deployments", name, "rollback"), { body: { revision } });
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

  const actions = [
    actionButton("Roll back", outcome, rollBack(undefined)),
    actionButton("Delete", outcome, remove),
  ];
  const usage = queryCard(route("deployments", name, "control"), policy);
  return [heading(name, ["deployment"], ...actions), outcome, h("div", { class: "stack" }, history, usage)];
}
