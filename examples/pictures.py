"""Draw the picture of each task page of the manual, by running the code on that page.

python -m examples.pictures [page ...]
"""

import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parents[1] / "docs"
PAGES = ["cointegration", "changes", "forecasts", "hypotheses", "screen", "own-model"]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def draw(page):
    exec("\n".join(BLOCK.findall((DOCS / f"{page}.md").read_text(encoding="utf-8"))), {})
    path = DOCS / "images" / f"{page}.png"
    plt.savefig(path, dpi=90, bbox_inches="tight", metadata={"Software": None})
    plt.close("all")


if __name__ == "__main__":
    for page in sys.argv[1:] or PAGES:
        draw(page)
