"""Write each tutorial's page as a notebook. With `--run`, first run it, and keep its pictures."""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parent / "tutorials"
_BLOCK = re.compile(r"^```python\n(.*?)^```\n", re.S | re.M)


def notebook(page: Path) -> dict[str, Any]:
    cells: list[dict[str, Any]] = []
    for index, part in enumerate(_BLOCK.split(page.read_text("utf-8"))):
        cell = {"id": str(index), "metadata": {}, "source": part.strip().splitlines(keepends=True)}
        if index % 2:
            cells.append({"cell_type": "code", **cell, "execution_count": None, "outputs": []})
        elif part.strip():
            cells.append({"cell_type": "markdown", **cell})
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}


def run(page: Path) -> None:
    """A picture that the code saves as NAME.png is shown as ../images/tutorial-NAME.png."""
    with tempfile.TemporaryDirectory() as folder:
        code = "\n".join(_BLOCK.findall(page.read_text("utf-8")))
        Path(folder, "tutorial.py").write_text(code, "utf-8")
        subprocess.run([sys.executable, "tutorial.py"], cwd=folder, check=True)
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, FOLDER.parent / "images" / f"tutorial-{picture.name}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="such as queue (default: all)")
    parser.add_argument("--run", action="store_true", help="at full size: some minutes each")
    given = parser.parse_args()
    for page in [FOLDER / f"{name}.md" for name in given.names] or sorted(FOLDER.glob("*.md")):
        if given.run:
            run(page)
        content = json.dumps(notebook(page), indent=1, ensure_ascii=False)
        page.with_suffix(".ipynb").write_text(content + "\n", "utf-8")
