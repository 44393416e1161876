// Reads the comparisons of a valid job that are linear in its states, so that a figure can draw them.
// The server has checked the syntax, and alone decides what holds.

/** A coefficient for each state, and last the constant. Null for a formula that is not linear in them.
 * @typedef {Vector | null} Affine */

/** The length of the vector of `parts` is at most `radius`, or else at least that.
 * @typedef {{parts: Vector[], radius: number, isInside: boolean}} Ball */

const TOKEN = /[<>]=?|\*\*|[\d.]+(?:e[+-]?\d+)?|[\p{L}_][\p{L}\p{M}\p{N}_]*|\S/giu;
/** @type {Map<string, string>} */
const SPELLINGS = new Map(
  Object.entries({ "−": "-", "×": "*", "·": "*", "⋅": "*", "**": "^", "≤": "<=", "≥": ">=" }),
);
/** Definitions that lie deeper than this are not followed. */
const MOST_DEPTH = 16;

export class AffineReader {
  /** @type {Map<string, Affine>} */
  #names = new Map();
  /** @type {Map<string, string>} The definitions that are still to be read. */
  #formulas;
  /** @type {string[]} What is left of the formula, last token first. */
  #tokens = [];
  #depth = 0;

  /**
   * @param {Problem} problem
   * @param {string[]} states
   * @param {Map<string, number>} held The inputs and uncertain parameters that all trajectories share.
   *   A formula that reads another one has no single place, and is null.
   */
  constructor({ define, dynamics, inputs, tables }, states, held = new Map()) {
    this.size = states.length;
    this.hasAbs = !Object.hasOwn(tables ?? {}, "abs");
    this.hasNorm = !Object.hasOwn(tables ?? {}, "norm");
    this.#formulas = new Map(Object.entries(define ?? {}));
    // A later name hides an earlier one, as on the server.
    this.#names.set("pi", this.#unit(this.size, Math.PI));
    for (const name of dynamics.controls ?? []) this.#names.set(name, null);
    states.forEach((name, index) => this.#names.set(name, this.#unit(index, 1)));
    for (const [name, given] of Object.entries({ ...dynamics.parameters, ...inputs })) {
      const value = typeof given === "number" ? given : held.get(name);
      this.#names.set(name, value === undefined ? null : this.#unit(this.size, value));
    }
  }

  /** @param {string} text */
  formula(text) {
    const value = this.#whole(tokensOf(text));
    return value?.every(Number.isFinite) ? value : null;
  }

  /**
   * Linear functions that a chain of comparisons holds at or below 0. `abs(a) <= b` gives two.
   * @param {string} text
   * @returns {Vector[]}
   */
  inequalities(text) {
    return links(text).flatMap(([smaller, larger]) => {
      const isAbs = this.hasAbs && isCall("abs", smaller);
      const [value, limit] = [this.#whole(isAbs ? smaller.slice(2, -1) : smaller), this.#whole(larger)];
      const gaps = (isAbs ? [1, -1] : [1]).map((sign) => add(times(value, sign), times(limit, -1)));
      return gaps.filter((gap) => gap !== null).filter((gap) => gap.every(Number.isFinite));
    });
  }

  /**
   * The comparisons of a `norm` of linear functions with a positive number.
   * @param {string} text
   * @returns {Ball[]}
   */
  balls(text) {
    return links(text).flatMap(([smaller, larger]) => {
      const isInside = isCall("norm", smaller);
      const [call, limit] = isInside ? [smaller, larger] : [larger, smaller];
      if (!this.hasNorm || !isCall("norm", call)) return [];
      const read = split(call.slice(2, -1), /^,/).sides.map((side) => this.#whole(side));
      const parts = read.filter((part) => part !== null).filter((part) => part.every(Number.isFinite));
      const radius = constant(this.#whole(limit));
      return parts.length === read.length && radius > 0 && radius < Infinity
        ? { parts, radius, isInside }
        : [];
    });
  }

  /**
   * @param {string[]} tokens
   * @returns {Affine}
   */
  #whole(tokens) {
    const outer = this.#tokens;
    this.#tokens = tokens.toReversed();
    const [value, rest] = [this.#sum(), this.#tokens];
    this.#tokens = outer;
    return rest.length === 0 ? value : null;
  }

  /** @param {string[]} signs */
  #accept(...signs) {
    return signs.includes(this.#tokens.at(-1) ?? "") && this.#tokens.pop();
  }

  /** @returns {Affine} */
  #sum() {
    let [sum, sign] = [this.#product(), this.#accept("+", "-")];
    for (; sign; sign = this.#accept("+", "-")) sum = add(sum, times(this.#product(), sign === "+" ? 1 : -1));
    return sum;
  }

  #product() {
    let [product, sign] = [this.#signed(), this.#accept("*", "/")];
    for (; sign; sign = this.#accept("*", "/")) {
      const factor = this.#signed();
      if (sign === "/") product = times(product, 1 / constant(factor));
      else product = times(product, constant(factor)) ?? times(factor, constant(product));
    }
    return product;
  }

  /** @returns {Affine} */
  #signed() {
    const sign = this.#accept("+", "-");
    if (sign) return times(this.#signed(), sign === "+" ? 1 : -1);
    const base = this.#atom();
    if (!this.#accept("^")) return base;
    const [number, exponent] = [constant(base), constant(this.#signed())];
    return isNaN(number) ? null : times(this.#unit(this.size, 1), number ** exponent);
  }

  /** A call is left unread, which makes the whole formula null. */
  #atom() {
    const token = this.#tokens.pop() ?? "";
    if (/^[\d.]/.test(token)) return this.#unit(this.size, +token);
    if (token !== "(") return this.#named(token);
    const inner = this.#sum();
    return this.#accept(")") ? inner : null;
  }

  /**
   * @param {string} name
   * @returns {Affine}
   */
  #named(name) {
    const formula = this.#formulas.get(name);
    if (formula !== undefined) {
      if (this.#depth === MOST_DEPTH) return null;
      this.#formulas.delete(name);
      this.#depth += 1;
      this.#names.set(name, this.#whole(tokensOf(formula)));
      this.#depth -= 1;
    }
    return this.#names.get(name) ?? null;
  }

  /**
   * @param {number} place
   * @param {number} value
   */
  #unit(place, value) {
    return Array.from({ length: this.size + 1 }, (_, index) => (index === place ? value : 0));
  }
}

/**
 * Whether a linear function reads a state, and none but these.
 * @param {Vector} value
 * @param {number[]} states
 */
export function readsOnly(value, states) {
  const read = [...value.keys()].filter((state) => state < value.length - 1 && value[state] !== 0);
  return read.length > 0 && read.every((state) => states.includes(state));
}

/**
 * The smaller and the larger side of each comparison in a chain.
 * @param {string} text
 */
function links(text) {
  const { sides, signs } = split(tokensOf(text), /^[<>]/);
  return signs.map((sign, link) => {
    return sign[0] === "<" ? [sides[link], sides[link + 1]] : [sides[link + 1], sides[link]];
  });
}

/**
 * At the signs that stand outside all brackets.
 * @param {string[]} tokens
 * @param {RegExp} sign
 */
function split(tokens, sign) {
  const [sides, signs] = [/** @type {string[][]} */ ([[]]), /** @type {string[]} */ ([])];
  let depth = 0;
  for (const token of tokens) {
    depth += token === "(" ? 1 : token === ")" ? -1 : 0;
    if (depth === 0 && sign.test(token)) {
      signs.push(token);
      sides.push([]);
    } else sides[sides.length - 1].push(token);
  }
  return { sides, signs };
}

/**
 * It takes `f(a) + f(b)` for one call too, whose inside then cannot be read.
 * @param {string} name
 * @param {string[]} tokens
 */
function isCall(name, tokens) {
  return tokens[0] === name && tokens[1] === "(" && tokens.at(-1) === ")";
}

/** @param {string} text */
function tokensOf(text) {
  return (text.match(TOKEN) ?? []).map((token) => SPELLINGS.get(token) ?? token);
}

/**
 * NaN unless it is one.
 * @param {Affine} value
 */
function constant(value) {
  return value?.slice(0, -1).every((slope) => slope === 0) ? value[value.length - 1] : NaN;
}

/**
 * @param {Affine} value
 * @param {number} factor
 */
function times(value, factor) {
  return value && !isNaN(factor) ? value.map((entry) => entry * factor) : null;
}

/**
 * @param {Affine} first
 * @param {Affine} second
 */
function add(first, second) {
  return first && second && first.map((entry, index) => entry + second[index]);
}
