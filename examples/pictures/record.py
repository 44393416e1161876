"""Flies a swarm between two pictures on the dashboard of a running server, and saves the page's GIF."""

import argparse
import os
import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

HERE = Path(__file__).resolve().parent
MOST_MINUTES = 15


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gif", type=Path, help="where to save the animation")
    parser.add_argument("--url", default=os.environ.get("DROVER_URL") or "http://127.0.0.1:8080")
    parser.add_argument("--start", type=Path, default=HERE / "drover.png")
    parser.add_argument("--end", type=Path, default=HERE / "sheep.png")
    parser.add_argument("--scheme", choices=["light", "dark"], default="dark")
    options = parser.parse_args()
    program = os.environ.get("CHROMIUM") or shutil.which("chromium")
    if program is None:
        sys.exit("This needs Chromium: install it, or set CHROMIUM to its path.")

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        # A page that stands still leaves the processor to the training.
        page = browser.new_page(color_scheme=options.scheme, reduced_motion="reduce")
        page.set_default_timeout(MOST_MINUTES * 60_000)

        def wait_for(selector: str) -> None:
            trouble = page.locator("[role=alert], [type=password], .badge.cancelled")
            page.locator(selector).or_(trouble).first.wait_for()
            if trouble.count():
                sys.exit(f"The page says:\n{page.locator('main').inner_text()}")

        page.goto(f"{options.url.rstrip('/')}/#/swarm")
        wait_for(".zone")
        page.get_by_label("The picture to fly from").set_input_files(options.start)
        page.get_by_label("The picture to fly to").set_input_files(options.end)
        wait_for(".launch:enabled")
        page.get_by_role("button", name="Fly", exact=True).click()
        wait_for("button:text('Save GIF')")
        with page.expect_download() as download:
            page.get_by_role("button", name="Save GIF").click()
        download.value.save_as(options.gif)
        figures = zip(
            page.locator("dt").all_inner_texts(), page.locator(".value").all_inner_texts(), strict=True
        )
        print(page.locator(".swarm .badge").inner_text(), *(": ".join(pair) for pair in figures), sep="\n")
    print(f"{options.gif}: {options.gif.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
