// A form for a job, made from the job's schema, so that it follows the format as that grows.

import { fill, h, menu, prose } from "../dom.js";
import { resolve, variants } from "../schema.js";
import { inline, isObject, parse, pretty } from "./json.js";

/** Where a value lives in the job. Setting `undefined` removes it.
 * @typedef {{pointer: string, get: () => any, set: (value: unknown) => void}} Slot */

/**
 * @param {Slot} parent
 * @param {string | number} key
 * @returns {Slot}
 */
function within(parent, key) {
  return {
    pointer: `${parent.pointer}/${`${key}`.replaceAll("~", "~0").replaceAll("/", "~1")}`,
    get: () => parent.get()?.[key],
    set(value) {
      const container = parent.get() ?? (typeof key === "number" ? [] : {});
      if (value !== undefined) container[key] = value;
      else if (typeof key === "number") container.splice(key, 1);
      else delete container[key];
      const isEmpty = Object.keys(container).length === 0;
      // An entry of a list stays even if it is empty, or its neighbours would shift under their fields.
      parent.set(isEmpty && !/\/\d+$/.test(parent.pointer) ? undefined : container);
    },
  };
}

export class JobForm {
  element = h("div", { class: "form" });
  /** @type {Map<string, string>} The texts that are not JSON, by pointer. */
  #unread = new Map();
  /** @type {Set<string>} The groups that the visitor has unfolded. */
  #unfolded = new Set();

  /**
   * @param {Record<string, unknown>} job
   * @param {import("../schema.js").Schemas} schemas
   * @param {() => void} changed
   */
  constructor(job, schemas, changed) {
    this.job = job;
    this.schemas = schemas;
    this.changed = changed;
    this.#draw();
  }

  /** The first field whose text could not be read, if there is one. */
  get unreadPointer() {
    return [...this.#unread.keys()].at(0);
  }

  clearError() {
    this.element.querySelector(".error")?.remove();
    this.element.querySelector("[aria-invalid]")?.removeAttribute("aria-invalid");
  }

  /**
   * Shows a message at the field that `pointer` names or lies in.
   * @param {string} pointer
   * @param {string} detail
   * @param {boolean} goThere
   */
  showError(pointer, detail, goThere) {
    this.clearError();
    // Enclosing groups come first in the document.
    const place = [...this.element.querySelectorAll("[data-pointer]")].findLast((element) => {
      return `${pointer}/`.startsWith(`${element.getAttribute("data-pointer")}/`);
    });
    if (!place) return;
    const inside = pointer.slice(place.getAttribute("data-pointer")?.length);
    const message = h(
      "p",
      { class: "error", id: "field-error" },
      inside && `at ${inside}: `,
      ...prose(detail),
    );
    const input = place.querySelector(":scope > label > :is(input, textarea, select)");
    input?.setAttribute("aria-invalid", "true");
    place.firstElementChild?.after(message);
    for (const group of this.element.querySelectorAll("details")) group.open ||= group.contains(message);
    if (goThere && input instanceof HTMLElement) input.focus({ preventScroll: true });
    if (goThere) message.scrollIntoView({ block: "center" });
  }

  #draw() {
    /** @type {Slot} */
    const root = { pointer: "", get: () => this.job, set: () => {} };
    fill(this.element, ...this.#members(resolve(this.schemas.JobSpec, this.schemas), root));
  }

  /**
   * After a change that adds or removes fields under `slot`.
   * @param {Slot} slot
   */
  #reshape(slot) {
    for (const pointer of this.#unread.keys()) {
      if (pointer.startsWith(`${slot.pointer}/`)) this.#unread.delete(pointer);
    }
    const focused = document.activeElement?.id;
    this.#draw();
    if (focused) document.getElementById(focused)?.focus();
    this.changed();
  }

  /**
   * @param {string} name
   * @param {Schema} given
   * @param {Slot} slot
   * @param {boolean} required
   * @param {HTMLElement} [remover]
   * @returns {HTMLElement}
   */
  #field(name, given, slot, required, remover) {
    const schema = resolve(given, this.schemas);
    const items = schema.items && resolve(schema.items, this.schemas);
    const value = slot.get();
    let children;
    if (isStructure(schema) && (value == null || isObject(value))) {
      children = this.#members(schema, slot);
    } else if (items && isStructure(items) && (value == null || Array.isArray(value))) {
      children = this.#entries(name, items, slot);
    } else {
      return this.#leaf(name, schema, slot, required);
    }
    const isLaterEntry = remover !== undefined && !slot.pointer.endsWith("/0");
    const isFolded = isLaterEntry || name === "solver" || (!required && value == null);
    const ontoggle = (/** @type {{target: HTMLDetailsElement}} */ { target }) => {
      this.#unfolded[target.open ? "add" : "delete"](slot.pointer);
    };
    const kind = Array.isArray(value) ? `${value.length}` : isObject(value) && value.type;
    return h(
      "details",
      { "data-pointer": slot.pointer, open: !isFolded || this.#unfolded.has(slot.pointer), ontoggle },
      h("summary", {}, name, kind && h("small", {}, `${kind}`), remover),
      ...children,
    );
  }

  /**
   * @param {Schema} schema
   * @param {Slot} slot
   */
  #members(schema, slot) {
    const forms = variants(schema);
    const value = slot.get() ?? {};
    const form = forms.size > 0 ? (forms.get(value.type) ?? {}) : schema;
    const known = form.properties ?? {};
    // A misspelt field is shown too, so that its error has a place and it can be cleared.
    const names = [...new Set([...Object.keys(known), ...Object.keys(value)])];
    const shown = names.filter((name) => name !== "$schema" && !(forms.size > 0 && name === "type"));
    const fields = shown.map((name) => {
      const member = Object.hasOwn(known, name) ? known[name] : {};
      return this.#field(name, member, within(slot, name), form.required?.includes(name) ?? false);
    });
    if (forms.size === 0) return fields;

    const choose = (/** @type {string} */ type) => {
      const kept = Object.entries(slot.get() ?? {}).filter(([name]) => forms.get(type)?.properties?.[name]);
      slot.set({ ...Object.fromEntries(kept), type });
      this.#reshape(slot);
    };
    const tag = within(slot, "type");
    return [row("type", tag, choice([...forms.keys()], tag, "choose", choose), form.description), ...fields];
  }

  /**
   * @param {string} name
   * @param {Schema} schema An entry's.
   * @param {Slot} slot
   */
  #entries(name, schema, slot) {
    /** @type {unknown[]} */
    const entries = slot.get() ?? [];
    const fields = entries.map((_, index) => {
      const onclick = (/** @type {Event} */ event) => {
        event.preventDefault();
        within(slot, index).set(undefined);
        this.#reshape(slot);
      };
      const remover = h("button", { type: "button", class: "small", onclick }, "Remove");
      return this.#field(`#${index}`, schema, within(slot, index), true, remover);
    });
    const onclick = () => {
      const added = within(slot, entries.length);
      const [type] = variants(schema).keys();
      added.set(structuredClone(entries.at(-1)) ?? (type ? { type } : {}));
      this.#unfolded.add(added.pointer);
      this.#reshape(slot);
    };
    return [
      ...fields,
      h("button", { type: "button", class: "small", id: slot.pointer, onclick }, `Add to ${name}`),
    ];
  }

  /**
   * @param {string} name
   * @param {Schema} schema
   * @param {Slot} slot
   * @param {boolean} required
   */
  #leaf(name, schema, slot, required) {
    const value = slot.get();
    if (schema.enum) {
      const choose = (/** @type {string} */ word) => {
        slot.set(word || undefined);
        this.changed();
      };
      return row(name, slot, choice(schema.enum, slot, "default", choose), schema.description);
    }
    const isText = schema.type === "string";
    const oninput = () => {
      const text = input.value.trim();
      this.#unread.delete(slot.pointer);
      try {
        slot.set(text === "" ? undefined : isText ? text : read(text, schema));
      } catch {
        this.#unread.set(slot.pointer, input.value);
      }
      this.changed();
    };
    const isLine = isText || schema.type === "number" || schema.type === "integer";
    const attributes = { placeholder: required ? "required" : "optional", spellcheck: "false", oninput };
    const input = isLine ? h("input", attributes) : h("textarea", { ...attributes, rows: 1 });
    const written = value == null ? "" : isText && typeof value === "string" ? value : write(value);
    input.value = this.#unread.get(slot.pointer) ?? written;
    return row(name, slot, input, schema.description);
  }
}

/** @param {Schema} schema */
function isStructure(schema) {
  return schema.properties !== undefined || variants(schema).size > 0;
}

/**
 * @param {string} text
 * @param {Schema} schema
 */
function read(text, schema) {
  const value = parse(/^[+-]?(\d+\.?|\d*\.\d+)(e[+-]?\d+)?$/i.test(text) ? `${+text}` : text);
  if (schema.type === "integer" && Number.isInteger(value) && !Number.isSafeInteger(value)) {
    throw new RangeError("the last digits would be lost");
  }
  return value;
}

/**
 * A matrix gets a line for each row.
 * @param {unknown} value
 */
function write(value) {
  const isMatrix = Array.isArray(value) && value.every(Array.isArray);
  return isMatrix ? `[${value.map(inline).join(",\n ")}]` : pretty(value);
}

/**
 * @param {string[]} words
 * @param {Slot} slot
 * @param {string} blank What to call no choice.
 * @param {(word: string) => void} choose
 */
function choice(words, slot, blank, choose) {
  const chosen = `${slot.get() ?? ""}`;
  const all = new Set(
    [...(blank === "default" ? [""] : []), chosen, ...words].sort(
      (a, b) => words.indexOf(a) - words.indexOf(b),
    ),
  );
  return menu(
    [...all].map((word) => [word, word || blank]),
    chosen,
    choose,
  );
}

/**
 * @param {string} name
 * @param {Slot} slot
 * @param {HTMLElement} input
 * @param {string | undefined} hint
 */
function row(name, slot, input, hint) {
  input.id = slot.pointer;
  input.setAttribute("aria-errormessage", "field-error");
  const label = h("label", {}, h("span", {}, name), input);
  return h(
    "div",
    { class: "field", "data-pointer": slot.pointer },
    label,
    hint && h("p", { class: "hint" }, ...prose(hint)),
  );
}
