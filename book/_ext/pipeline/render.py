"""Call Jupyter Book, with warnings as errors, on the whole book or on one chapter."""

import shutil
from pathlib import Path
from typing import Any

import nbformat
from jupyter_book.sphinx import build_sphinx

from .chapters import BookError
from .execute import Run


def render_book(root: Path) -> Path:
    """Do what ``jupyter-book build -W --keep-going`` does; return the folder of pages."""
    html = root / "_build" / "html"
    _sphinx(root, html, {"external_toc_path": (root / "_toc.yml").as_posix()})
    return html


def preview_folder(run: Run) -> Path:
    return run.chapter.root / "_build" / "chapters" / run.chapter.name


def render_chapter(run: Run) -> Path:
    """Render one executed chapter into a folder of its own, leaving the book alone."""
    folder, docname = preview_folder(run), run.chapter.docname
    folder.mkdir(parents=True, exist_ok=True)
    nbformat.write(run.notebook(), folder / "chapter.ipynb")
    (folder / "_toc.yml").write_text(f"format: jb-book\nroot: {docname}\n")
    overrides = {
        "external_toc_path": (folder / "_toc.yml").as_posix(),
        "single_chapter": (folder / "chapter.ipynb").as_posix(),
        "include_patterns": [f"{docname}.md"],
        "suppress_warnings": ["myst.domains", "myst.xref_missing"],  # the other pages are absent
    }
    shutil.rmtree(folder / ".doctrees", ignore_errors=True)
    _sphinx(run.chapter.root, folder / "html", overrides)
    return folder / "html" / f"{docname}.html"


def _sphinx(root: Path, html: Path, overrides: dict[str, Any]) -> None:
    status = build_sphinx(
        root,
        html,
        noconfig=True,
        path_config=root / "_config.yml",
        confoverrides={"latex_individualpages": False, **overrides},
        warningiserror=True,
        keep_going=True,
        quiet=True,
    )
    if status:
        # Sphinx would skip the unchanged pages next time, and with them their warnings.
        shutil.rmtree(html.parent / ".doctrees", ignore_errors=True)
        raise BookError("the pages did not render cleanly; see the messages above")
