"""Write the gathered parts of the reference pages: ledger, errata, bibliography and versions."""

import importlib.metadata
import platform
import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any

from nbformat import NotebookNode
from pybtex.database import Entry, parse_file
from pybtex.richtext import Text

from .audit import record_outputs
from .chapters import BookError

Record = dict[str, Any]

VERDICTS = ("reproduced", "corrected", "differs")
_PACKAGES = ["saddlelib", "numpy", "scipy", "scikit-fem", "networkx", "joblib", "matplotlib"]
_PACKAGES += ["sympy", "ase", "dask", "papermill", "jupyter-book"]


def gather(notebooks: Mapping[str, NotebookNode], kind: str) -> list[Record]:
    """Collect the claims or errata of all chapters, giving each an anchor in its own page."""
    gathered = []
    seen: Counter[str] = Counter()
    for docname, notebook in notebooks.items():
        heading = re.search(r"^# (.+)", notebook.cells[0].source, re.M)
        for _, output in record_outputs(notebook):
            record, html = output.metadata.saddlelib, output.data["text/html"]
            if record["type"] != kind:
                continue
            seen[record["item"]] += 1
            anchor = re.sub(r"\W", "-", f"{kind} {record['item']} {seen[record['item']]}")
            html = output.data["text/html"] = html.replace("<div ", f'<div id="{anchor}" ', 1)
            place = {"page": f"{docname}.html", "id": anchor, "html": html}
            gathered.append({**record, **place, "chapter": heading[1] if heading else docname})
    return gathered


def require_claims(claims: list[Record], papers: Mapping[str, Any]) -> None:
    """Fail unless every table and figure of the papers has a claim, and every claim a paper."""
    claimed = {claim["item"] for claim in claims}
    required = [f"{key}/{item}" for key, paper in papers.items() for item in paper["items"]]
    if missing := [item for item in required if item not in claimed]:
        raise BookError(f"no chapter makes a claim about {', '.join(missing)}")
    if stray := sorted(item for item in claimed if item.split("/")[0] not in papers):
        raise BookError(f"{', '.join(stray)}: not of any paper under ledger_papers in _config.yml")


def ledger_json(claims: list[Record]) -> list[Record]:
    fields = ("item", "claim", "published", "computed", "verdict", "page")
    return [{field: claim[field] for field in fields} for claim in claims]


def tally(claims: list[Record]) -> str:
    counts = Counter(claim["verdict"] for claim in claims)
    return f"{len(claims)} claims: " + ", ".join(f"{counts[name]} {name}" for name in VERDICTS)


def ledger(claims: list[Record], papers: Mapping[str, Any], docname: str) -> str:
    lines = [f"This build judged **{tally(claims)}**.", ""]
    lines += ["| paper | " + " | ".join(VERDICTS) + " |", "| --- | ---: | ---: | ---: |"]
    for key, paper in papers.items():
        counts = Counter(claim["verdict"] for claim in _of_paper(claims, key))
        lines.append(f"| {paper['title']} | " + " | ".join(str(counts[v]) for v in VERDICTS) + " |")
    for key, paper in papers.items():
        own = _of_paper(claims, key)
        lines += ["", f"## {paper['title']}", "", _overview(own), "", _boxes(own, docname)]
    return "\n".join(lines)


def errata(records: list[Record], papers: Mapping[str, Any], docname: str) -> str:
    counts = Counter(record["kind"] for record in records)
    sections = [
        f"Likely misprints: **{counts['misprint']}**. Settings left open: **{counts['missing']}**."
    ]
    for key, paper in papers.items():
        if own := _of_paper(records, key):
            sections += [f"## {paper['title']}", _boxes(own, docname)]
    return "\n\n".join(sections)


def _overview(claims: list[Record]) -> str:
    """One line a verdict, with a link down the page for each claim."""
    lines = []
    for verdict in VERDICTS:
        links = " ".join(
            f'<a href="#{claim["id"]}">{claim["title"].split(", ", 1)[1]}</a>'
            for claim in claims
            if claim["verdict"] == verdict
        )
        if links:
            lines.append(f'<p class="sl-overview sl-{verdict}"><span>{verdict}</span> {links}</p>')
    return "\n".join(lines)


def _boxes(records: list[Record], docname: str) -> str:
    """The boxes as the chapters show them, each with a link back."""
    boxes = []
    for record in records:
        page = posixpath.relpath(record["page"], posixpath.dirname(docname) or ".")
        link = f'<a href="{page}#{record["id"]}">{escape(record["chapter"].replace("$", ""))}</a>'
        box = record["html"].removesuffix("</div>").replace("\n", " ")
        boxes.append(f'{box}<p class="sl-origin">Computed in {link}</p></div>')
    return "\n\n".join(boxes)


def versions() -> str:
    installed = defaultdict(lambda: "not installed", installed_versions())
    rows = [f"| {name} | {installed[name]} |" for name in _PACKAGES]
    python = f"| Python | {platform.python_version()} ({platform.system()}, {platform.machine()}) |"
    return "\n".join(["| package | version |", "| --- | --- |", python, *rows])


def installed_versions() -> dict[str, str]:
    found = {
        d.name.lower().replace("_", "-"): d.version for d in importlib.metadata.distributions()
    }
    return dict(sorted(found.items()))


def read_bibliography(path: Path) -> dict[str, str]:
    """Map each key to its reference in Markdown, in alphabetical order."""
    entries = parse_file(path).entries if path.exists() else {}
    return {key: _reference(entries[key]) for key in sorted(entries)}


def _reference(entry: Entry) -> str:
    def plain(latex: str) -> str:
        return Text.from_latex(latex).render_as("text").replace("--", "–")

    fields = {name.lower(): plain(value) for name, value in entry.fields.items()}
    authors = ", ".join(
        plain(" ".join(p.first_names + p.middle_names + p.prelast_names + p.last_names))
        for p in entry.persons["author"]
    )
    venue = [fields.get(name) for name in ("journal", "booktitle", "publisher", "volume", "pages")]
    parts = [
        f"{authors} ({fields['year']})",
        f"*{fields['title']}*",
        ", ".join(filter(None, venue)),
    ]
    if "doi" in fields:
        parts.append(f"[doi:{fields['doi']}](https://doi.org/{fields['doi']})")
    if "eprint" in fields:
        parts.append(f"[arXiv:{fields['eprint']}](https://arxiv.org/abs/{fields['eprint']})")
    return ". ".join(filter(None, [*parts, fields.get("note")])) + "."


def _of_paper(records: Iterable[Record], key: str) -> list[Record]:
    def order(record: Record) -> list[Any]:  # tables and figures first; 4.7 before 4.12
        place = record["item"].split("/")[1]
        words = [int(word) if word.isdigit() else word for word in re.split(r"(\d+)", place)]
        return [not place.startswith("table"), not place.startswith("figure"), *words]

    return sorted((r for r in records if r["item"].startswith(f"{key}/")), key=order)
