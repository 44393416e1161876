// Axes, ticks and a legend. All style is in attributes, so a saved figure looks as it does on the page.

import { download, h, svg } from "../dom.js";

export const COLORS = {
  blue: "#0b62a4",
  grey: "#8793a1",
  orange: "#d55e00",
  ink: "#222b36",
  purple: "#7b3f98",
  green: "#007a5e",
  pink: "#c2357f",
};
const FONT = "'STIX Two Text', 'Times New Roman', 'Liberation Serif', serif";
const PAD = { right: 16, top: 10, bottom: 44 };
const LEGEND_HEIGHT = 24;

/** A `label` of one letter and an `index` is set as a variable.
 * @typedef {{text: string, index?: number, italic?: boolean}} Label */
/** @typedef {{label: Label, range: Vector, log?: boolean, whole?: boolean}} Axis */
/** @typedef {{text: string, mark: SVGElement}} Key A legend's entry. Its mark is drawn around the origin. */

let figures = 0;

/**
 * The least and the greatest of some values, with a margin.
 * @param {number[]} values
 * @returns {Vector}
 */
export function span(values, margin = 0.05) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values.filter(Number.isFinite))
    [low, high] = [Math.min(low, value), Math.max(high, value)];
  if (low > high) return [0, 1];
  const isFlat = high - low <= 1e-12 * Math.abs(high);
  const room = isFlat ? 0.05 * Math.abs(high) || 1 : margin * (high - low);
  return [low - room, high + room];
}

/**
 * A range that stays as it is, but for the sides where values leave it.
 * @param {Vector} range
 * @param {number[]} values
 * @returns {Vector}
 */
export function stretched([low, high], values) {
  const finite = values.filter(Number.isFinite);
  const least = finite.reduce((a, b) => Math.min(a, b), low);
  const greatest = finite.reduce((a, b) => Math.max(a, b), high);
  const room = 0.05 * (high - low);
  return [least < low ? least - room : low, greatest > high ? greatest + room : high];
}

export class Frame {
  id = `figure-${++figures}`;

  /**
   * @param {{title: string, width: number, height: number, x: Axis, y: Axis, keys?: Key[], equal?: boolean}} plan
   *   With `equal`, a unit is as long on both axes.
   */
  constructor({ title, width, height, x, y, keys = [], equal = false }) {
    const top = PAD.top + (keys.length > 0 ? LEGEND_HEIGHT : 0);
    const [right, bottom] = [width - PAD.right, height - PAD.bottom];
    const longest = Math.max(4, ...ticks(y, (bottom - top) / 50).map(({ digits }) => digits.length));
    const left = 36 + 7 * longest;
    if (equal) {
      const unit = Math.max(length(x) / (right - left), length(y) / (bottom - top));
      [x, y] = [widened(x, unit * (right - left)), widened(y, unit * (bottom - top))];
    }
    this.box = { left, right, top, bottom };
    this.x = scale(x, left, right);
    this.y = scale(y, bottom, top);
    const area = { x: left, y: top, width: right - left, height: bottom - top };
    this.definitions = svg("defs", {}, svg("clipPath", { id: this.id }, svg("rect", area)));
    this.layer = svg("g", { "clip-path": `url(#${this.id})`, fill: "none", "stroke-linejoin": "round" });

    const [across, up] = [ticks(x, (right - left) / 80), ticks(y, (bottom - top) / 50)];
    const marks = [
      ...across.map(({ value }) => `M${round(this.x(value))} ${bottom}v-5M${round(this.x(value))} ${top}v5`),
      ...up.map(({ value }) => `M${left} ${round(this.y(value))}h5M${right} ${round(this.y(value))}h-5`),
    ];
    this.element = svg(
      "svg",
      {
        viewBox: `0 0 ${width} ${height}`,
        width,
        height,
        role: "img",
        "font-family": FONT,
        "font-size": 14,
        fill: COLORS.ink,
      },
      svg("title", {}, title),
      this.definitions,
      svg("rect", { width, height, fill: "#fff" }),
      this.layer,
      svg(
        "g",
        { fill: "none", stroke: COLORS.ink, "stroke-width": 0.8 },
        svg("rect", area),
        svg("path", { d: marks.join("") }),
      ),
      ...across.map((tick) => text(tick, round(this.x(tick.value)), bottom + 17, "middle")),
      ...up.map((tick) => text(tick, left - 6, round(this.y(tick.value) + 4.5), "end")),
      label(x.label, `translate(${(left + right) / 2} ${height - 8})`),
      label(y.label, `translate(16 ${(top + bottom) / 2}) rotate(-90)`),
      legend(keys, (left + right) / 2),
    );
  }

  /**
   * The outline through some points, for a path's `d`.
   * @param {Vector[]} points
   */
  line(points) {
    return points
      .map(([x, y], index) => `${index ? "L" : "M"}${round(this.x(x))} ${round(this.y(y))}`)
      .join("");
  }

  /**
   * @param {Vector[]} points
   * @param {string} color
   */
  dots(points, color, radius = 2) {
    const circles = points.map(([x, y]) =>
      svg("circle", { cx: round(this.x(x)), cy: round(this.y(y)), r: radius }),
    );
    return svg("g", { fill: color }, ...circles);
  }
}

/** @param {number} pixels */
export function round(pixels) {
  return Math.round(pixels * 10) / 10;
}

/**
 * @param {string} color
 * @param {string} [dashes]
 */
export function lineMark(color, dashes) {
  return svg("path", { d: "M-9 0h18", stroke: color, "stroke-width": 1.6, "stroke-dasharray": dashes });
}

/**
 * A button that saves the figure in `holder` as a file which needs nothing else.
 * @param {Element} holder
 * @param {string} name
 */
export function saveButton(holder, name) {
  const onclick = () => {
    const figure = holder.querySelector("svg");
    if (!figure) return;
    const source = `<?xml version="1.0" encoding="UTF-8"?>\n${new XMLSerializer().serializeToString(figure)}\n`;
    download(new Blob([source], { type: "image/svg+xml" }), `${name}.svg`);
  };
  return h("button", { type: "button", class: "small save", onclick, title: `Save ${name}.svg` }, "Save SVG");
}

/** @param {Axis} axis */
function length({ range }) {
  return range[1] - range[0];
}

/**
 * @param {Axis} axis
 * @param {number} size
 */
function widened(axis, size) {
  const middle = (axis.range[0] + axis.range[1]) / 2;
  return { ...axis, range: [middle - size / 2, middle + size / 2] };
}

/**
 * @param {Axis} axis With `log`, its range holds powers of ten.
 * @param {number} from
 * @param {number} to
 */
function scale(axis, from, to) {
  return (/** @type {number} */ value) => {
    return from + (((axis.log ? Math.log10(value) : value) - axis.range[0]) / length(axis)) * (to - from);
  };
}

/** @typedef {{value: number, digits: string, power?: number}} Tick */

/**
 * About `count` round values.
 * @param {Axis} axis
 * @param {number} count
 * @returns {Tick[]}
 */
function ticks(axis, count) {
  const rough = length(axis) / Math.max(count, 4);
  const power = Math.floor(Math.log10(rough));
  const nice = ([1, 2, 5].find((factor) => factor * 1.5 * 10 ** power >= rough) ?? 10) * 10 ** power;
  const step = axis.log || axis.whole ? Math.max(nice, 1) : nice;
  const first = Math.ceil(axis.range[0] / step - 1e-9);
  const values = Array.from(
    { length: Math.floor(axis.range[1] / step + 1e-9) - first + 1 },
    (_, index) => (first + index) * step,
  );
  if (axis.log) return values.map((value) => ({ value: 10 ** value, digits: "10", power: value }));
  const size = Math.max(...axis.range.map(Math.abs));
  const decimals = Math.min(20, Math.max(0, -Math.floor(Math.log10(step) + 1e-9)));
  const isPlain = size >= 1e-3 && size < 1e6;
  return values.map((value) => {
    const digits = isPlain ? value.toFixed(decimals) : value ? (+value.toPrecision(12)).toExponential() : "0";
    return { value, digits: digits.replace("+", "") };
  });
}

/**
 * @param {Tick} tick
 * @param {number} x
 * @param {number} y
 * @param {string} anchor
 */
function text({ digits, power }, x, y, anchor) {
  const raised =
    power !== undefined && svg("tspan", { dy: -6, "font-size": 10 }, `${power}`.replace("-", "−"));
  return svg("text", { x, y, "text-anchor": anchor }, digits.replaceAll("-", "−"), raised);
}

/**
 * @param {Label} words
 * @param {string} transform
 */
function label(words, transform) {
  const name = svg("tspan", { "font-style": words.italic ? "italic" : null }, words.text);
  const lowered = words.index !== undefined && svg("tspan", { dy: 4, "font-size": 11 }, `${words.index}`);
  return svg("text", { transform, "text-anchor": "middle", "font-size": 16 }, name, lowered);
}

/**
 * @param {Key[]} keys
 * @param {number} center
 */
function legend(keys, center) {
  let end = 0;
  const entries = keys.map((key) => {
    const start = end;
    end += 44 + 6 * key.text.length;
    return svg(
      "g",
      { transform: `translate(${start + 9} 0)` },
      key.mark,
      svg("text", { x: 14, y: 4.5 }, key.text),
    );
  });
  return svg("g", { transform: `translate(${center - (end - 20) / 2} 16)` }, ...entries);
}
