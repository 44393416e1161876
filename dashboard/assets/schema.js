// Reads the schemas of the OpenAPI document.

/** @typedef {Record<string, Schema>} Schemas */

/** @param {string} reference */
export function nameOf(reference) {
  return reference.slice(reference.lastIndexOf("/") + 1);
}

/**
 * The schema with references followed, null left out, and `allOf` merged.
 * @param {Schema} schema
 * @param {Schemas} schemas
 * @returns {Schema}
 */
export function resolve(schema, schemas) {
  const described = (/** @type {Schema} */ inner) => ({
    ...inner,
    description: schema.description ?? inner.description,
  });
  if (schema.$ref) return described(resolve(schemas[nameOf(schema.$ref)], schemas));
  if (schema.allOf) return described(schema.allOf.map((part) => resolve(part, schemas)).reduce(merge));
  const choices = schema.oneOf?.filter((choice) => choice.type !== "null");
  if (choices?.length === 1) return described(resolve(choices[0], schemas));
  return Array.isArray(schema.type) ? { ...schema, type: schema.type[0] } : schema;
}

/**
 * @param {Schema} first
 * @param {Schema} second
 * @returns {Schema}
 */
function merge(first, second) {
  if (first.oneOf) return { ...first, oneOf: first.oneOf.map((choice) => merge(choice, second)) };
  if (second.oneOf) return { ...second, oneOf: second.oneOf.map((choice) => merge(first, choice)) };
  return {
    ...first,
    properties: { ...first.properties, ...second.properties },
    required: [...(first.required ?? []), ...(second.required ?? [])],
  };
}

/**
 * Every shape that a value may have.
 * @param {Schema} schema
 * @param {Schemas} schemas
 * @returns {Schema[]}
 */
export function alternatives(schema, schemas) {
  const resolved = resolve(schema, schemas);
  return resolved.oneOf?.flatMap((choice) => alternatives(choice, schemas)) ?? [resolved];
}

/**
 * The forms of an object that has several, by their `type`. Empty for other schemas.
 * @param {Schema} schema
 * @returns {Map<string, Schema>}
 */
export function variants(schema) {
  const tagged = (schema.oneOf ?? []).flatMap((choice) => {
    const tag = choice.properties?.type?.enum?.[0];
    return tag ? [/** @type {const} */ ([tag, choice])] : [];
  });
  return new Map(tagged);
}
