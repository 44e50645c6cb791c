"""Run ruff over the chapters' code cells, each chapter as one notebook."""

import subprocess
import sys

import nbformat

from .chapters import Chapter


def lint(chapter: Chapter, *, fix: bool = False) -> list[str]:
    """List ruff's complaints; with ``fix``, first rewrite the cells as ruff would have them."""
    text = nbformat.writes(chapter.notebook)
    if fix:
        text = _ruff(chapter, text, "check", "--select", "I", "--fix").stdout
    formatted = _ruff(chapter, text, "format")
    if formatted.returncode:
        return [f"{chapter.docname}.md: {formatted.stderr.strip()}"]
    found = []
    page = chapter.path.read_text("utf-8")
    cells = zip(chapter.notebook.cells, nbformat.reads(formatted.stdout, 4).cells, strict=True)
    for index, (cell, tidy) in enumerate(cells):
        if cell.source.strip() != tidy.source.strip():
            page = page.replace(f"\n{cell.source.strip()}\n```", f"\n{tidy.source.strip()}\n```", 1)
            found.append(f"{chapter.where(index)}: not formatted; run `make format`")
    if fix and found:
        chapter.path.write_text(page, "utf-8")
        return lint(Chapter(chapter.root, chapter.docname))
    checked = _ruff(chapter, text, "check", "--quiet", "--output-format", "concise")
    if checked.returncode:
        found += (checked.stdout + checked.stderr).replace(".ipynb:", ".md:").splitlines()
    return found


def _ruff(chapter: Chapter, notebook: str, *arguments: str) -> subprocess.CompletedProcess[str]:
    name = f"{chapter.docname}.ipynb"
    command = [sys.executable, "-m", "ruff", *arguments, "--stdin-filename", name, "-"]
    return subprocess.run(
        command, input=notebook, cwd=chapter.root, capture_output=True, encoding="utf-8"
    )
