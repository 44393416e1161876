"""Write the table reader's test pictures, meshes, arrays and workbooks, with the tools that people use.

    pip install numpy openpyxl pandas pillow plyfile pypng scipy trimesh xlsxwriter
    python scripts/shape_fixtures.py tests/fixtures/shapes

Every picture shows the same L, and every table holds ROWS, so the tests know each answer.
"""

import datetime
import importlib
import sys
from pathlib import Path
from typing import Any

import numpy as np

# Imported by name, so that the lints need none of them installed.
Image, openpyxl, pd, plyfile, png, sio, trimesh, xlsxwriter = map(
    importlib.import_module,
    ["PIL.Image", "openpyxl", "pandas", "plyfile", "png", "scipy.io", "trimesh", "xlsxwriter"],
)

ROWS = np.array([[1.5, -2.0], [0.25, 3000.0], [-0.004, 6.0]])
ORIENTATION = 0x0112


def pictures(folder: Path) -> None:
    # 48 by 32 pixels. The edges lie off the grid of a JPEG's blocks, so they ring.
    shape = np.zeros((32, 48), bool)
    shape[4:28, 5:13] = shape[20:28, 13:37] = True

    def paint(ink: Any, paper: Any, dtype: Any = np.uint8) -> Any:
        mask = shape[..., None] if isinstance(ink, list) else shape
        return Image.fromarray(np.where(mask, ink, paper).astype(dtype))

    grey, colour = paint(0, 255), paint([20, 40, 160], [255, 255, 255])
    grey.save(folder / "grey.png")
    grey.convert("1").save(folder / "one-bit.png")
    colour.save(folder / "colour.png")
    colour.quantize(4).save(folder / "palette.png")
    keyed = paint(1, 0)
    keyed.putpalette([0, 0, 0, 10, 10, 10])
    keyed.save(folder / "palette-transparent.png", transparency=0)
    paint(300, 65535, np.uint16).save(folder / "deep.png")
    paint(200, 0, np.uint16).save(folder / "deep-counts.png")
    paint([0, 255], [0, 0]).save(folder / "black-on-clear.png")
    paint([255, 255, 255, 255], [0, 0, 0, 0]).save(folder / "white-on-clear.png")
    paint(255, 0).save(folder / "white-on-black.png")
    with (folder / "interlaced.png").open("wb") as file:
        png.Writer(48, 32, greyscale=True, interlace=True).write(file, np.asarray(grey).tolist())

    colour.save(folder / "colour.jpg", quality=60)
    colour.save(folder / "progressive.jpg", progressive=True, quality=85)
    colour.save(folder / "rgb.jpg", keep_rgb=True, quality=85)
    colour.convert("CMYK").save(folder / "cmyk.jpg", quality=85)
    grey.save(folder / "ringing.jpg", quality=40)
    # Each is stored so that a viewer, which obeys the tag, shows it upright.
    turns = [
        "FLIP_LEFT_RIGHT",
        "ROTATE_180",
        "FLIP_TOP_BOTTOM",
        "TRANSPOSE",
        "ROTATE_90",
        "TRANSVERSE",
        "ROTATE_270",
    ]
    for tag, turn in enumerate(turns, start=2):
        exif = Image.Exif()
        exif[ORIENTATION] = tag
        name = "turned-6.jpg" if tag == 6 else f"turned-{tag}.png"
        grey.transpose(Image.Transpose[turn]).save(folder / name, exif=exif)

    paper = np.linspace(205, 235, 48) + np.random.default_rng(0).normal(0, 4, shape.shape)
    paint(30, paper).save(folder / "scan.png")
    paint(30, paper).save(folder / "scan.jpg")
    paint(255, 255).save(folder / "blank.png")
    paint(paper, paper).save(folder / "blank-scan.jpg")
    paint([0, 0], [0, 0]).save(folder / "blank-clear.png")
    for extension in ["gif", "webp", "bmp", "tiff"]:
        grey.convert("1").save(folder / f"other.{extension}")


def meshes(folder: Path) -> None:
    fields = [("nx", "f4"), ("y", "f8"), ("x", "f8"), ("z", "f4"), ("red", "u1")]
    vertices = np.array([(np.nan, y, x, 7, 200 + row) for row, (x, y) in enumerate(ROWS)], fields)
    cloud = [plyfile.PlyElement.describe(vertices, "vertex")]
    plyfile.PlyData(cloud, text=True, comments=["a scan"]).write(folder / "cloud-text.ply")
    plyfile.PlyData(cloud, byte_order="<").write(folder / "cloud-little.ply")
    plyfile.PlyData(cloud, byte_order=">").write(folder / "cloud-big.ply")
    box = trimesh.creation.box(extents=[2, 4, 6])
    box.export(folder / "box.ply")
    box.export(folder / "box-text.ply", encoding="ascii")
    box.export(folder / "box.obj", include_normals=True)
    box.export(folder / "other.stl")


def arrays(folder: Path) -> None:
    np.savez(folder / "plain.npz", ROWS)
    np.savez_compressed(folder / "compressed.npz", points=np.asfortranarray(ROWS), dt=0.1, names=["x", "y"])
    np.savez(folder / "several.npz", start=np.zeros((5, 2)), goal=ROWS)
    beside = {"dt": 0.1, "title": "survey", "cells": np.array([1, "a"], object), "gain": 1j * ROWS}
    sio.savemat(folder / "v6.mat", {**beside, "points": ROWS, "settings": {"mass": 2}})
    sio.savemat(folder / "v7.mat", {**beside, "points": ROWS}, do_compression=True)
    sio.savemat(folder / "struct.mat", {"run": {"name": "a", "log": {"xy": ROWS}}}, do_compression=True)
    sio.savemat(folder / "several.mat", {"start": np.array([[1, -2], [3, 4]], np.int16), "goal": ROWS.T})
    sio.savemat(folder / "v4.mat", {"points": ROWS}, format="4")


def workbooks(folder: Path) -> None:
    frame = pd.DataFrame(ROWS, columns=["x", "y"])
    frame.to_excel(folder / "pandas.xlsx", engine="openpyxl")
    frame.set_axis(pd.date_range("2024-05-03", periods=3)).to_excel(
        folder / "dated.xlsx", engine="xlsxwriter"
    )
    with pd.ExcelWriter(folder / "several.xlsx", engine="xlsxwriter") as writer:
        (2 * frame).to_excel(writer, sheet_name="Start", index=False)
        frame.to_excel(writer, sheet_name="R&D goal", index=False)

    book = openpyxl.Workbook()
    book.create_sheet("Read me")["A1"] = "Measured in May"
    sheet = book.create_sheet("Points")
    sheet["B2"] = "Survey of the\nnorthern field"
    sheet.append([])
    for row in [["x", "y"], *ROWS.tolist()]:
        sheet.append([None, *row])
    sheet["B5"].number_format = '0.0 "m"'
    sheet["H40"].number_format = "0.00"
    book.save(folder / "titled.xlsx")

    book = openpyxl.Workbook()
    book.active.append(["x", "y", "twice", "day"])
    for line, row in enumerate(ROWS.tolist(), start=2):
        book.active.append([*row, f"=2*A{line}", datetime.date(2024, 5, line)])
    book.save(folder / "uncalculated.xlsx")

    # XlsxWriter stores the value that it is given, as Excel would, and else a 0.
    for name, is_calculated in [("formulas.xlsx", True), ("placeholders.xlsx", False)]:
        with xlsxwriter.Workbook(folder / name) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["x", "y"])
            for line, (x, y) in enumerate(ROWS.tolist(), start=1):
                sheet.write_number(line, 0, x)
                sheet.write_formula(line, 1, f"={y}*1", None, y if is_calculated else 0)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for write in [pictures, meshes, arrays, workbooks]:
        write(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
