// Writes a looping animation in the GIF89a format, with one palette for all frames.

/** LZW's codes have at most 12 bits. */
const MOST_CODES = 4096;
const MOST_IN_BLOCK = 255;

export class GifWriter {
  /** @type {BlobPart[]} */
  #parts = [];

  /**
   * @param {number} width
   * @param {number} height
   * @param {Vector[]} palette Up to 256 colours, each as red, green and blue from 0 to 255.
   */
  constructor(width, height, palette) {
    this.size = [...word(width), ...word(height)];
    this.depth = Math.max(2, Math.ceil(Math.log2(palette.length)));
    const colors = Array.from({ length: 2 ** this.depth }, (_, index) => palette[index] ?? [0, 0, 0]);
    const screen = [...this.size, 0xf0 | (this.depth - 1), 0, 0];
    const repeatForever = [0x21, 0xff, 11, ...ascii("NETSCAPE2.0"), 3, 1, ...word(0), 0];
    this.#parts.push(Uint8Array.from([...ascii("GIF89a"), ...screen, ...colors.flat(), ...repeatForever]));
  }

  /**
   * @param {Uint8Array} pixels Places in the palette, row by row from the top.
   * @param {number} seconds How long the frame shows. The format counts in hundredths.
   */
  add(pixels, seconds) {
    const control = [0x21, 0xf9, 4, 0x04, ...word(Math.round(100 * seconds)), 0, 0];
    const descriptor = [0x2c, ...word(0), ...word(0), ...this.size, 0];
    this.#parts.push(Uint8Array.from([...control, ...descriptor, this.depth]));
    this.#parts.push(inBlocks(lzw(pixels, this.depth)));
  }

  finish() {
    return new Blob([...this.#parts, Uint8Array.of(0x3b)], { type: "image/gif" });
  }
}

/**
 * Lempel–Ziv–Welch, with codes that widen as the table grows, packed from the lowest bit.
 * @param {Uint8Array} pixels
 * @param {number} depth The bits of a pixel.
 */
function lzw(pixels, depth) {
  const [clear, end] = [1 << depth, (1 << depth) + 1];
  /** By a run's code and the pixel after it: the code of the longer run, or 0. */
  const longer = new Uint16Array(MOST_CODES << depth);
  /** @type {number[]} */
  const bytes = [];
  let [next, width, pending, pendingBits] = [end + 1, depth + 1, 0, 0];
  const emit = (/** @type {number} */ code) => {
    pending |= code << pendingBits;
    for (pendingBits += width; pendingBits >= 8; pendingBits -= 8, pending >>= 8) bytes.push(pending & 255);
    // A reader's table grows with each code that it reads, also with the last.
    if (next === 1 << width && next < MOST_CODES) width += 1;
  };

  emit(clear);
  let run = pixels[0];
  for (const pixel of pixels.subarray(1)) {
    const key = (run << depth) | pixel;
    if (longer[key]) {
      run = longer[key];
      continue;
    }
    emit(run);
    run = pixel;
    if (next < MOST_CODES) {
      longer[key] = next++;
    } else {
      emit(clear);
      longer.fill(0);
      [next, width] = [end + 1, depth + 1];
    }
  }
  emit(run);
  emit(end);
  if (pendingBits > 0) bytes.push(pending);
  return bytes;
}

/**
 * Each block follows its length, and an empty one ends them.
 * @param {number[]} bytes
 */
function inBlocks(bytes) {
  const count = Math.ceil(bytes.length / MOST_IN_BLOCK);
  const blocks = new Uint8Array(bytes.length + count + 1);
  for (let index = 0; index < count; index++) {
    const block = bytes.slice(index * MOST_IN_BLOCK, (index + 1) * MOST_IN_BLOCK);
    blocks.set([block.length, ...block], index * (MOST_IN_BLOCK + 1));
  }
  return blocks;
}

/** @param {number} value */
function word(value) {
  return [value & 255, value >> 8];
}

/** @param {string} text */
function ascii(text) {
  return [...new TextEncoder().encode(text)];
}
