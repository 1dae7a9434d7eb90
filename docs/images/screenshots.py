"""Regenerates report.png and console.png from real runs. Needs Playwright, Pillow and Chromium.

python docs/images/screenshots.py
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, expect, sync_playwright

HERE = Path(__file__).parent
HYDROLOOP = (sys.executable, "-P", "-m", "hydroloop")
MAX_BYTES = 400_000
PATIENCE_MS = 600_000


def save(page: Page, name: str, height: float) -> None:
    page.evaluate("document.activeElement.blur(); scrollTo(0, 0)")
    clip = {"x": 0, "y": 0, "width": page.evaluate("innerWidth"), "height": height}
    image = Image.open(io.BytesIO(page.screenshot(full_page=True, clip=clip))).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        HERE / name, optimize=True
    )
    if (size := (HERE / name).stat().st_size) > MAX_BYTES:
        sys.exit(f"{name} takes {size:,} bytes, more than {MAX_BYTES:,}.")


def shoot_report(page: Page, folder: Path) -> None:
    subprocess.run([*HYDROLOOP, "run", "two-source", "--out", "run"], cwd=folder, check=True)
    page.goto((folder / "run" / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    last = page.locator(".chart", has_text="Level in w3").bounding_box()
    save(page, "report.png", last["y"] + last["height"] + 12)


def shoot_console(page: Page, folder: Path) -> None:
    """P1 trips in the afternoon; the picture is taken once the controller has answered."""
    command = [*HYDROLOOP, "run", "two-source", "--watch", "--speed", "900", "--port", "0"]
    # At this speed the usual watchdog gives a busy machine only a second.
    command += ["--set", "plant.watchdog=2h"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, encoding="utf-8") as watch:
        try:
            page.goto(next(m[0] for line in watch.stderr if (m := re.search(r"http://\S+", line))))
            expect(page.locator("#clock")).to_contain_text("Day 1, 13:")
            page.fill("#event-for", "12h")
            page.click("#inject button")
            expect(page.locator("#clock")).to_contain_text(re.compile("Day 1, 2[23]:"))
            expect(page.locator('.label[data-key="link:P4"]')).to_contain_text("Running")
            save(page, "console.png", page.evaluate("document.documentElement.scrollHeight"))
        finally:
            watch.terminate()
            watch.communicate()


def main() -> None:
    chromium = shutil.which(os.environ.get("HYDROLOOP_CHROMIUM", "chromium"))
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(executable_path=chromium)
        for shoot, width in ((shoot_report, 1200), (shoot_console, 1440)):
            page = browser.new_page(
                viewport={"width": width, "height": 900}, device_scale_factor=1.5
            )
            page.set_default_timeout(PATIENCE_MS)
            shoot(page, Path(folder))
            page.close()


if __name__ == "__main__":
    main()
