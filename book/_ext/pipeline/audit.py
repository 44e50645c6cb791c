"""Read the records in an executed chapter, and list what should keep it out of the book."""

import re
from collections.abc import Iterator
from typing import Any

from nbformat import NotebookNode

from .chapters import Chapter, has_tag

# The MyST that reads properly in JupyterLab as well as in the built pages.
_STATEMENTS = ["theorem", "proposition", "lemma", "corollary", "definition", "algorithm", "proof"]
_DIRECTIVES = {"note", "tip", "warning", "important", "admonition", "exercise", "solution"}
_DIRECTIVES |= {f"prf:{name}" for name in _STATEMENTS}
_ROLES = {"eq", "prf:ref"}


def record_outputs(notebook: NotebookNode) -> Iterator[tuple[int, NotebookNode]]:
    """Yield each output that carries a claim, an erratum or a check, with its cell's index."""
    for index, cell in enumerate(notebook.cells):
        for output in cell.get("outputs", []):
            if "saddlelib" in output.get("metadata", {}):
                yield index, output


def records(notebook: NotebookNode, kind: str) -> list[dict[str, Any]]:
    """List a chapter's records of one kind: ``claim``, ``erratum`` or ``check``."""
    found = (output.metadata.saddlelib for _, output in record_outputs(notebook))
    return [record for record in found if record["type"] == kind]


def faults(chapter: Chapter, notebook: NotebookNode, *, at_defaults: bool) -> list[str]:
    """List wrong verdicts, failed checks, debris in outputs and syntax that JupyterLab garbles."""
    found = [
        f"{chapter.where(index)}: {fault}"
        for index, output in record_outputs(notebook)
        for fault in _record_faults(chapter, output.metadata.saddlelib, at_defaults)
    ]
    for index, cell in enumerate(notebook.cells):
        if cell.cell_type == "markdown":
            found += [f"{chapter.docname}.md: {fault}" for fault in _syntax_faults(cell.source)]
        else:
            found += [f"{chapter.where(index)}: {fault}" for fault in _cell_faults(cell)]
    found += [
        f"{chapter.docname}.md: the sliders captioned {caption[:60]!r} draw something else once "
        "the chapter has run, as they would in JupyterLab; a later cell reassigns a name that "
        "draw uses, or draw is not repeatable"
        for caption in notebook.metadata.get("changed_sliders", [])
    ]
    return list(dict.fromkeys(found))


def _record_faults(chapter: Chapter, record: dict[str, Any], at_defaults: bool) -> Iterator[str]:
    if record["type"] == "check":
        if not record["holds"]:
            yield f"this check does not hold: {record['statement']}"
        if missing := sorted(set(chapter.defaults) - set(record["settings"])):
            yield f"Chapter(...) must be given every parameter; add {', '.join(missing)}"
    elif record["type"] == "claim" and record["verdict"] is None:
        if at_defaults:
            yield (
                f"{record['item']} was not judged: a parameter was reassigned, or the values "
                "given to Chapter(...) are not those of the parameters cell"
            )
    elif record["type"] == "claim" and record["verdict"] != record["expected"]:
        yield (
            f"{record['item']} expects the verdict {record['expected']} but computes "
            f"{record['verdict']} (published: {record['published']}; "
            f"computed: {record['computed']})"
        )


def _cell_faults(cell: NotebookNode) -> Iterator[str]:
    if has_tag(cell, "solution") and not cell.metadata.get("jupyter", {}).get("source_hidden"):
        yield "hide the solution with `:jupyter: {source_hidden: true, outputs_hidden: true}`"
    for output in cell.get("outputs", []):
        data = output.get("data", {})
        if output.get("name") == "stderr":
            yield f"wrote to stderr: {output.text.strip()[:300]}"
        elif any(kind.startswith("image/") for kind in data) and "text/latex" not in data:
            yield "shows a figure without a caption; pass it to nb.figure"
        elif "application/vnd.jupyter.widget-view+json" in data:
            yield "shows a widget or progress bar, which a built page cannot run; use nb.sliders"
        elif set(data) == {"text/plain"} and re.match(r"[\[(]?(<|Text\()", data["text/plain"]):
            yield f"ends in a stray value, {data['text/plain'][:60]}"


def _syntax_faults(markdown: str) -> Iterator[str]:
    for name in re.findall(r"^\s*(?:`{3,}|:{3,})\s*{([\w:-]+)}", markdown, re.M):
        if name not in _DIRECTIVES:
            yield f"the directive {{{name}}} is not among those listed in docs/extending.md"
    for name in re.findall(r"(?<![\w\\}^_`]){([a-z][\w:-]+)}`", markdown):
        if name not in _ROLES:
            yield f"the role {{{name}}} is not among those listed in docs/extending.md"
