"""Prints docs/tutorial.ipynb from docs/tutorial.md. `make docs` runs it."""

import re
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook


def notebook():
    """Each Python block becomes a code cell. Stored pictures are left out, since the cells draw their own."""
    page = re.sub(r"^!\[.*\n", "", (Path(__file__).parents[1] / "tutorial.md").read_text("utf-8"), flags=re.MULTILINE)
    pieces = re.split(r"```python\n(.*?)```", page, flags=re.DOTALL)
    cells = [
        (new_code_cell if number % 2 else new_markdown_cell)(piece.strip(), id=f"cell-{number}")
        for number, piece in enumerate(pieces)
        if piece.strip()
    ]
    return new_notebook(cells=cells, metadata={"kernelspec": {"name": "python3", "display_name": "Python 3"}})


if __name__ == "__main__":
    print(nbformat.writes(notebook()))
