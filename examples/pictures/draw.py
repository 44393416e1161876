"""Draws drover.png and sheep.png, beside this file."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

# They are drawn this much larger, and shrunk to smooth their edges.
SCALE = 4
WOOL = 110


def word() -> Image.Image:
    picture = Image.new("L", (480 * SCALE, 120 * SCALE), "white")
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(98 * SCALE)
    gap = 9 * SCALE
    left = (picture.width - sum(pen.textlength(letter, font) + gap for letter in "DROVER") + gap) / 2
    for letter in "DROVER":
        pen.text((left, picture.height / 2), letter, "black", font, "lm", stroke_width=4 * SCALE)
        left += pen.textlength(letter, font) + gap
    return picture.reduce(SCALE)


def sheep() -> Image.Image:
    picture = Image.new("L", (480 * SCALE, 300 * SCALE), "white")
    pen = ImageDraw.Draw(picture)

    def oval(x: float, y: float, across: float, up: float, shade: int, degrees: float = 0) -> None:
        rim = np.linspace(0, 2 * np.pi, 120)
        points = (
            x + 1j * y + (across * np.cos(rim) + 1j * up * np.sin(rim)) * np.exp(1j * np.radians(degrees))
        )
        pen.polygon([(SCALE * point.real, SCALE * point.imag) for point in points], shade)

    for x in (140, 182, 258, 300):
        pen.rounded_rectangle([SCALE * side for side in (x - 10, 180, x + 10, 290)], 8 * SCALE, "black")
    oval(218, 122, 116, 72, WOOL)
    for angle in np.linspace(0, 2 * np.pi, 12, endpoint=False):
        oval(218 + 108 * np.cos(angle), 122 + 66 * np.sin(angle), 32, 32, WOOL)
    oval(74, 88, 20, 14, WOOL, 35)
    # A white rim sets the head off from the wool.
    for rim, shade in ((7, 255), (0, 0)):
        oval(385, 88, 52 + rim, 33 + rim, shade, 35)
        oval(326, 68, 30 + rim, 11 + rim, shade, -25)
    oval(390, 78, 8, 8, 255)
    return picture.reduce(SCALE)


if __name__ == "__main__":
    word().save(Path(__file__).with_name("drover.png"), optimize=True)
    sheep().save(Path(__file__).with_name("sheep.png"), optimize=True)
