// The lists of jobs, policies and deployments, which keep themselves current.

import { hasEnded, json, pause } from "../api.js";
import { badge, failure, fill, h, heading, link, table } from "../dom.js";
import { figure, moment, shape } from "../format.js";
import { verdict } from "./report.js";

const PAGE_SIZE = 50;

/**
 * One page of a list, read anew every few seconds.
 * @template T
 * @param {string} path
 * @param {Visit} visit
 * @param {{headings: string[], cells: (item: T) => import("../dom.js").Child[], empty: Node}} layout
 */
export async function liveList(path, { query, signal }, { headings, cells, empty }) {
  const cursor = query.get("cursor");
  const address = `${path}?${new URLSearchParams({ limit: `${PAGE_SIZE}`, ...(cursor && { cursor }) })}`;
  const [list, trouble] = [h("div"), h("div")];
  let shown = "";
  const refresh = async () => {
    /** @type {{items: T[], next_cursor: string | null}} */
    const page = await json(address, { signal });
    fill(trouble);
    if (shown === JSON.stringify(page)) return;
    shown = JSON.stringify(page);
    const here = location.hash.split("?")[0] || "#/jobs";
    const newest = cursor && h("a", { href: here }, "← Newest");
    const older =
      page.next_cursor &&
      h("a", { href: `${here}?cursor=${encodeURIComponent(page.next_cursor)}` }, "Older →");
    fill(
      list,
      page.items.length > 0 ? table(headings, page.items.map(cells)) : empty,
      h("div", { class: "row pager" }, newest, older),
    );
  };
  await refresh();
  (async () => {
    while (!signal.aborted) {
      await pause(2000, signal);
      if (!document.hidden) await refresh().catch((error) => fill(trouble, failure(error)));
    }
  })();
  return h("section", { class: "card" }, trouble, list);
}

/** @param {string} text */
function invitation(text) {
  return h("p", { class: "empty" }, text, " ", h("a", { href: "#/new" }, "Start from an example"), ".");
}

/** @param {Visit} visit */
export async function jobsPage(visit) {
  const list = await liveList("v1/jobs", visit, {
    headings: ["Job", "Status", "Solver", "Submitted", "Policy"],
    cells: (/** @type {Job} */ job) => [
      link("jobs", job.id, job.name),
      h(
        "span",
        { class: "row" },
        badge(job.status),
        !hasEnded(job) && h("progress", { value: job.progress }),
      ),
      job.solver,
      moment(job.created_at),
      job.policy_id && link("policies", job.policy_id),
    ],
    empty: invitation("There are no jobs yet."),
  });
  return [heading("Jobs", [], h("a", { href: "#/new", class: "button primary" }, "New job")), list];
}

/** @param {Visit} visit */
export async function policiesPage(visit) {
  const list = await liveList("v1/policies", visit, {
    headings: ["Policy", "Constraints", "Solver", "Shape", "Running cost", "Made"],
    cells: (/** @type {Policy} */ policy) => [
      link("policies", policy.id, policy.name),
      verdict(policy.report),
      policy.solver,
      shape(policy),
      figure(policy.report.running_cost),
      moment(policy.created_at),
    ],
    empty: invitation("Each job that succeeds leaves a policy here."),
  });
  return [heading("Policies"), list];
}

/** @param {Visit} visit */
export async function deploymentsPage(visit) {
  const list = await liveList("v1/deployments", visit, {
    headings: ["Name", "Policy", "Revision", "Switched"],
    cells: (/** @type {Deployment} */ deployment) => [
      link("deployments", deployment.name),
      link("policies", deployment.policy_id),
      `${deployment.revision}`,
      moment(deployment.updated_at),
    ],
    empty: h("p", { class: "empty" }, "Nothing is deployed. Open a policy to serve it under a stable name."),
  });
  return [heading("Deployments"), list];
}
