import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pymc_cvar as cvar

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = {
    path.name: BLOCK.findall(path.read_text(encoding="utf-8"))
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}


@pytest.mark.parametrize("page", [page for page, blocks in PAGES.items() if blocks])
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace = {"__name__": "manual"}
    for block in PAGES[page]:
        exec(compile(block, page, "exec"), namespace)
    plt.close("all")
    assert namespace["cvar"] is cvar


def test_the_site_builds_without_warnings_and_has_every_public_name(tmp_path):
    command = ["-m", "mkdocs", "build", "--strict", "-f", ".mkdocs.yml", "-d", tmp_path]
    build = subprocess.run([sys.executable, *command], cwd=ROOT, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
    page = (tmp_path / "api" / "index.html").read_text(encoding="utf-8")
    assert [name for name in cvar.__all__ if f'id="pymc_cvar.{name}"' not in page] == []


def test_the_readme_links_to_every_page_and_to_no_missing_file():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    links = set(re.findall(r"\]\(((?:docs|examples)/[^)#]+)", readme))
    assert [link for link in links if not (ROOT / link).exists()] == []
    assert {page for page in PAGES if f"docs/{page}" not in links} == {"README.md", "index.md"}
