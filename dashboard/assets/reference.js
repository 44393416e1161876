// The API's reference, drawn from the server's own OpenAPI document.

import { json } from "./api.js";
import { badge, failure, fill, h, heading, prose, table } from "./dom.js";
import { pretty } from "./editor/json.js";
import { nameOf, resolve, variants } from "./schema.js";

/** @typedef {import("./schema.js").Schemas} Schemas */
/** @typedef {{$ref?: string, description?: string, content?: Record<string, {schema?: Schema}>}} Message */
/**
 * @typedef {object} Operation
 * @property {string} operationId
 * @property {string[]} tags
 * @property {string} summary
 * @property {string} [description]
 * @property {{name: string, in: string, required?: boolean, description?: string, schema: Schema}[]} [parameters]
 * @property {Message} [requestBody]
 * @property {Record<string, Message>} responses
 * @property {{token?: string[]}[]} [security]
 */
/**
 * @typedef {object} OpenApi
 * @property {{title: string, version: string, description: string}} info
 * @property {{name: string, description: string}[]} tags
 * @property {Record<string, Record<string, Operation>>} paths
 * @property {{schemas: Schemas, responses: Record<string, Message>}} components
 */

/** @param {string | undefined} text */
function paragraphs(text) {
  return h("div", {}, ...(text?.split("\n\n") ?? []).map((part) => h("p", {}, ...prose(part))));
}

/**
 * A type in a few words, with links to the named ones.
 * @param {Schema} schema
 * @returns {Node}
 */
function typeOf(schema) {
  if (schema.$ref) return h("a", { href: `#schema-${nameOf(schema.$ref)}` }, nameOf(schema.$ref));
  const types = [schema.type ?? "any"].flat().map((type) => {
    return type === "array" ? h("span", {}, "[", typeOf(schema.items ?? {}), "]") : type;
  });
  const choices = schema.oneOf?.map(typeOf) ?? schema.enum?.map((word) => `"${word}"`) ?? types;
  return h("span", { class: "type" }, ...choices.flatMap((choice) => [" | ", choice]).slice(1));
}

/**
 * @param {string} name
 * @param {boolean | undefined} required
 */
function fieldName(name, required) {
  return h("span", {}, h("code", {}, name), required && h("small", {}, " required"));
}

/**
 * @param {Schema} schema Resolved.
 * @param {Schemas} schemas
 * @returns {Node}
 */
function fields(schema, schemas) {
  const forms = [...variants(schema)].map(([tag, form]) => {
    return h("div", {}, h("h4", {}, `type: ${tag}`), paragraphs(form.description), fields(form, schemas));
  });
  if (forms.length > 0) return h("div", {}, ...forms);
  if (!schema.properties) return h("p", {}, typeOf(schema));
  const rows = Object.entries(schema.properties).map(([name, member]) => [
    fieldName(name, schema.required?.includes(name)),
    typeOf(member),
    paragraphs(resolve(member, schemas).description),
  ]);
  const parts = Object.entries(schema.properties).flatMap(([name, { items }]) => {
    return items?.properties ? [h("h4", {}, `Each of ${name}`), fields(items, schemas)] : [];
  });
  return h("div", {}, table(["Field", "Type", "Meaning"], rows), ...parts);
}

/** @param {Message} message */
function contents({ content = {} }) {
  const lines = Object.entries(content).map(([media, { schema }]) => {
    return h("p", {}, schema && typeOf(schema), " ", h("small", {}, media));
  });
  return h("div", {}, ...lines);
}

/**
 * @param {string} method
 * @param {string} path
 * @param {Operation} operation
 * @param {OpenApi["components"]} components
 */
function describe(method, path, operation, { schemas, responses }) {
  const { parameters = [], requestBody } = operation;
  const scope = operation.security?.[0].token?.[0];
  const body = requestBody?.content?.["application/json"]?.schema;
  const example = body && resolve(body, schemas).examples?.[0];
  const inputs = parameters.map((parameter) => [
    fieldName(parameter.name, parameter.required),
    parameter.in,
    typeOf(parameter.schema),
    paragraphs(parameter.description),
  ]);
  const answers = Object.entries(operation.responses).map(([status, given]) => {
    const answer = given.$ref ? responses[nameOf(given.$ref)] : given;
    return [status, contents(answer), paragraphs(answer.description)];
  });
  return h(
    "details",
    { id: operation.operationId, class: "entry" },
    h(
      "summary",
      {},
      badge(method, method.toUpperCase()),
      h("code", {}, path),
      h("span", {}, operation.summary),
    ),
    paragraphs(operation.description),
    paragraphs(scope ? `Where tokens are in use, it needs the scope \`${scope}\`.` : "It needs no token."),
    inputs.length > 0 && table(["Parameter", "In", "Type", "Meaning"], inputs),
    requestBody && h("div", {}, h("h4", {}, "Body"), contents(requestBody)),
    body && fields(resolve(body, schemas), schemas),
    example !== undefined && h("pre", {}, pretty(example)),
    table(["Status", "Answer", "Meaning"], answers),
  );
}

/** @param {OpenApi} api */
function reference({ info, tags, paths, components }) {
  const operations = Object.entries(paths).flatMap(([path, methods]) => {
    return Object.entries(methods).map(([method, operation]) => ({ path, method, operation }));
  });
  const sections = tags.map(({ name, description }) => {
    const entries = operations
      .filter(({ operation }) => operation.tags.includes(name))
      .map(({ method, path, operation }) => describe(method, path, operation, components));
    return h("section", { class: "card", id: name }, h("h2", {}, name), paragraphs(description), ...entries);
  });
  const schemas = Object.entries(components.schemas).map(([name, given]) => {
    const schema = resolve(given, components.schemas);
    const parts = [paragraphs(schema.description), fields(schema, components.schemas)];
    return h(
      "details",
      { id: `schema-${name}`, class: "entry" },
      h("summary", {}, h("code", {}, name)),
      ...parts,
    );
  });
  const index = [...tags.map(({ name }) => name), "schemas"].map((name) =>
    h("a", { href: `#${name}` }, name),
  );
  const source = h("a", { href: "openapi.json" }, "openapi.json");
  return [
    heading(`${info.title} API`, [info.description, `version ${info.version}`, source]),
    h(
      "div",
      { class: "reference" },
      h("nav", { "aria-label": "Contents" }, ...index),
      h(
        "div",
        { class: "stack" },
        ...sections,
        h("section", { class: "card", id: "schemas" }, h("h2", {}, "schemas"), ...schemas),
      ),
    ),
  ];
}

function openLinkedEntry() {
  const entry = document.getElementById(location.hash.slice(1));
  if (entry instanceof HTMLDetailsElement) entry.open = true;
  entry?.scrollIntoView();
}

const main = /** @type {HTMLElement} */ (document.querySelector("main"));
fill(main, ...(await json("openapi.json").then(reference, (error) => [failure(error)])));
addEventListener("hashchange", openLinkedEntry);
openLinkedEntry();
