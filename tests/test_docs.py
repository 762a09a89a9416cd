import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import ris_agents
import ris_baselines
import ris_experiments
import ris_gym

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if code_of(page)], ids=lambda page: str(page.relative_to(ROOT))
)
def test_the_code_of_a_page_runs_in_an_empty_folder(page, tmp_path):
    # The README's million steps take a minute; fewer run the same code.
    code = code_of(page).replace("learn(1_000_000)", "learn(4096)")
    code = re.sub(r"= .*  # for a quick run: ", "= ", code)
    (tmp_path / "page.py").write_text(code, "utf-8")
    run = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/tutorials/*.md")), ids=lambda p: p.stem)
def test_a_tutorials_notebook_is_its_page(page):
    notebook = json.loads(page.with_suffix(".ipynb").read_text("utf-8"))
    written = runpy.run_path(str(ROOT / "docs/write_tutorials.py"))["notebook"](page)
    assert notebook == written, "Run: python docs/write_tutorials.py"
    cells = ("".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code")
    assert "\n\n".join(cells) + "\n" == code_of(page)


def test_the_reference_lists_exactly_the_public_names():
    packages = ris_gym, ris_baselines, ris_agents, ris_experiments
    public = {f"{package.__name__}.{name}" for package in packages for name in package.__all__}
    assert set(re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text("utf-8"), re.M)) == public
