"""Run the manual's examples on the files in a folder, and redraw their pictures."""

import argparse
import contextlib
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

from PIL import Image

DOCS = Path(__file__).resolve().parent.parent / "docs"
PAGES = ("examples.md", "forecasts.md", "recovery.md", "risk.md")
WIDTH = 900  # pixels


def blocks(page: str, language: str) -> list[str]:
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def run_page(page: str) -> dict[str, Any]:
    """Run a page's Python in the current folder, and return its variables."""
    variables: dict[str, Any] = {}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), variables)
    return variables


def copy_inputs(source: Path, target: Path, page: str = PAGES[0]) -> None:
    for name in re.findall(r'read_series\(\s*"(.+?)"', "".join(blocks(page, "python"))):
        shutil.copyfile(min(source.rglob(name)), target / name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the files that the pages name")
    parser.add_argument("--page", choices=PAGES, help="by default all")
    options = parser.parse_args()
    (DOCS / "images").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        for page in [options.page] if options.page else PAGES:
            copy_inputs(options.folder, Path(scratch), page)
            with contextlib.chdir(scratch):
                run_page(page)
        for path in Path(scratch).glob("*.png"):
            with Image.open(path) as picture:
                size = WIDTH, picture.height * WIDTH // picture.width
                small = picture.convert("RGB").resize(size, Image.Resampling.LANCZOS)
            small = small.quantize(256, Image.Quantize.MAXCOVERAGE)
            small.save(DOCS / "images" / path.name, optimize=True)
