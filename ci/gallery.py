"""Redraw the pictures of docs/gallery.md, each from the example above it."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

PAGE = Path(__file__).parents[1] / "docs" / "gallery.md"
EXAMPLE = re.compile(r"```python\n(.*?)```\s*(?:!\[.*?\]\((.*?)\))?", re.DOTALL)

if __name__ == "__main__":
    plt.switch_backend("agg")
    namespace = {}
    for code, picture in EXAMPLE.findall(PAGE.read_text()):
        exec(code, namespace)
        if picture:
            (number,) = plt.get_fignums()
            plt.figure(number).savefig(PAGE.parent / picture, dpi=80, metadata={"Software": None})
            plt.close(number)
