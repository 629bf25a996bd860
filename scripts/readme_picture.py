"""Remake the README's picture from the demo's store: python scripts/readme_picture.py [STORE]

It needs Chromium and the test extra. The default store is the one that `make demo` writes.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from contrail_core import InputError, Settings, open_store
from contrail_core.products.report import write_report
from contrail_core.store.counts import CONFIDENT

ROOT = Path(__file__).parents[1]
PICTURE = ROOT / "docs" / "report.png"
OFFLINE_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def main(store: Path) -> None:
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        raise InputError("Chromium", "is not installed.", "Install it, and run this again.")
    sure = open_store(store).table("contrails").query(f"confidence >= {CONFIDENT}")
    shown = sure.contrail_id[sure.sightings.idxmax()]
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        report, screenshot = Path(folder, "report.html"), Path(folder, "report.png")
        write_report(store, report, Settings())
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE_FLAGS)
        page = browser.new_page(viewport={"width": 1440, "height": 840})
        page.goto(f"{report.as_uri()}#contrail={shown}")
        page.locator(".filmstrip button").nth(2).click()
        page.get_by_role("button", name="Whole region").click()
        page.evaluate("document.activeElement.blur(); document.querySelector('aside').scrollTop = 0; scrollTo(0, 0)")
        page.screenshot(path=screenshot)
        with Image.open(screenshot) as picture:  # with a palette, a third of the size
            picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(PICTURE, optimize=True)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "demo" / "store.zarr")
    except InputError as error:
        sys.exit(str(error))
