// Sliders that hold a policy's inputs and uncertain parameters at chosen values.

import { h } from "../dom.js";
import { ends, middle, rangeText } from "../range.js";

/** About how many presses of an arrow key cross a range. */
const NOTCHES = 100;

/**
 * A slider for each range. A name that is not in `held` is drawn from its range.
 * @param {string} legend
 * @param {[string, NumberRange][]} ranges
 * @param {(isDragging: boolean) => void} moved
 */
export function sliders(legend, ranges, moved) {
  /** @type {Map<string, number>} */
  const held = new Map();
  const rows = ranges.map(([name, range]) => {
    return slider(name, range, (value, isDragging) => {
      if (value === null) held.delete(name);
      else held.set(name, value);
      moved(isDragging);
    });
  });
  const element = rows.length > 0 && h("fieldset", { class: "sliders" }, h("legend", {}, legend), ...rows);
  return { held, element };
}

/**
 * @param {string} name
 * @param {NumberRange} range
 * @param {(value: number | null, isDragging: boolean) => void} moved
 */
function slider(name, range, moved) {
  const [low, high] = ends(range);
  const step = notch(high - low);
  const tidy = (/** @type {number} */ value) => +value.toPrecision(14);
  const show = (/** @type {number | null} */ value) => {
    track.value = `${value ?? middle(range)}`;
    track.ariaValueText = value === null ? "drawn from its range" : `${tidy(value)}`;
    element.classList.toggle("drawn", value === null);
    // It is never disabled, which would take the keyboard's focus away.
    release.ariaPressed = `${value === null}`;
  };
  const slide = (/** @type {boolean} */ isDragging) => () => {
    const value = Math.min(high, Math.max(low, track.valueAsNumber));
    number.value = `${tidy(value)}`;
    show(value);
    moved(value, isDragging);
  };
  const type = () => {
    // Half of a number, such as its sign, changes nothing yet.
    if (number.validity.badInput) return;
    const value = number.value === "" ? null : number.valueAsNumber;
    show(value);
    moved(value, false);
  };
  const toggle = () => {
    number.value = release.ariaPressed === "true" ? `${tidy(middle(range))}` : "";
    type();
  };
  // The notches are round numbers, and the outermost two stand for the range's ends.
  const track = h("input", {
    type: "range",
    min: tidy(step * Math.floor(low / step + 1e-9)),
    max: tidy(step * Math.ceil(high / step - 1e-9)),
    step,
    disabled: low === high,
    "aria-label": name,
    oninput: slide(true),
    onchange: slide(false),
  });
  const number = h("input", {
    type: "number",
    step: "any",
    placeholder: "drawn",
    "aria-label": `Value of ${name}`,
    oninput: type,
  });
  const release = h(
    "button",
    { type: "button", class: "small", "aria-label": `Draw ${name} from its range`, onclick: toggle },
    "Draw",
  );
  const title = h("div", {}, h("code", {}, name), " ", h("small", {}, rangeText(range)));
  const element = h("div", { class: "slider" }, title, track, number, release);
  show(null);
  return element;
}

/**
 * A round step for a range of this width.
 * @param {number} width
 */
function notch(width) {
  const rough = width / NOTCHES || 1;
  const power = Math.floor(Math.log10(rough));
  return +`${[1, 2, 5].find((factor) => factor * 1.5 * 10 ** power >= rough) ?? 10}e${power}`;
}
