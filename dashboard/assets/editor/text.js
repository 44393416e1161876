// A value as the text of a form's field, and back.

import { rangeText } from "../range.js";
import { inline, isObject, parse, pretty } from "./json.js";

const NUMBER = /^[+-]?(\d+\.?|\d*\.\d+)(e[+-]?\d+)?$/i;
/** How each kind of range is written, and the names of its two numbers.
 * @type {[sign: RegExp, names: string[]][]} */
const RANGES = [
  [/to/, ["low", "high"]],
  [/±|\+\/?-/, ["mean", "deviation"]],
];
export const RANGE_HINT = "Write a uniform range as 2 to 10, and a Gaussian one as 0.5 ± 0.1 or 0.5 +- 0.1.";

/**
 * What a field admits: the JSON types of its value, and of that value's entries.
 * @typedef {{name: string, whole: Set<string>, entries: Set<string>, takesRange: boolean}} Kinds
 */

/**
 * JSON, except that names and formulas need neither quotes nor brackets. Throws if it is unreadable.
 * @param {string} text Trimmed, and not empty.
 * @param {Kinds} kinds
 * @returns {unknown}
 */
export function read(text, { name, whole, entries, takesRange }) {
  if (takesRange) return numberOrRange(text);
  if (whole.has("string") && !whole.has("array")) return text;
  if (/^[["{]/.test(text) || !(whole.has("string") || entries.has("string"))) return number(text, name);
  const parts = split(text);
  if (entries.has("number") && !entries.has("string")) {
    // Weights: numbers, or else a column's name, which may hold a comma.
    return parts.length > 1 && parts.every((part) => NUMBER.test(part))
      ? parts.map((part) => number(part, name))
      : text;
  }
  if (parts.length === 1 && whole.has("string")) return parts[0];
  return parts.map((part) => (entries.has("integer") && NUMBER.test(part) ? +part : part));
}

/**
 * Text that `read` takes back to the same value. A matrix gets a line for each row.
 * @param {unknown} value
 * @param {Kinds} kinds
 */
export function write(value, { whole, takesRange }) {
  if (value == null) return "";
  if (takesRange && isRange(value)) return rangeText(value);
  if (typeof value === "string" && whole.has("string")) {
    if (!whole.has("array") || (/^[^["{]/.test(value) && split(value).length === 1)) return value;
  }
  const isMatrix = Array.isArray(value) && value.every(Array.isArray);
  return isMatrix ? `[${value.map(inline).join(",\n ")}]` : pretty(value);
}

/**
 * A range in its short form, or else a number or any JSON. Throws if it is unreadable.
 * @param {string} text Trimmed.
 */
export function numberOrRange(text) {
  for (const [sign, names] of RANGES) {
    const parts = text.split(sign).map((part) => part.trim());
    if (parts.length === 2 && parts.every((part) => NUMBER.test(part)))
      return Object.fromEntries(names.map((name, index) => [name, number(parts[index], name)]));
  }
  return number(text, "");
}

/**
 * Whether the short form says all of it.
 * @param {unknown} value
 * @returns {value is NumberRange}
 */
function isRange(value) {
  if (!isObject(value) || Object.keys(value).length !== 2) return false;
  return RANGES.some(([, names]) => names.every((name) => typeof value[name] === "number"));
}

/**
 * JSON, or a number that JSON would refuse, such as `.5`.
 * @param {string} text
 * @param {string} name
 */
function number(text, name) {
  const source = NUMBER.test(text) && !/^[1-9]\d*$/.test(text) ? `${+text}` : text;
  return parse(source, name);
}

/**
 * At line ends and commas, outside round brackets.
 * @param {string} text
 */
function split(text) {
  const parts = [""];
  let depth = 0;
  for (const letter of text) {
    depth += letter === "(" ? 1 : letter === ")" ? -1 : 0;
    if (depth <= 0 && ",\n".includes(letter)) parts.push("");
    else parts[parts.length - 1] += letter;
  }
  return parts.map((part) => part.trim()).filter(Boolean);
}
