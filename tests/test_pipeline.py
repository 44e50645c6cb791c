"""The build's machinery, on throwaway books of a few lines."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
import yaml
from docutils import nodes
from docutils.utils import new_document
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output

import run as command_line
from pipeline import audit, pages
from pipeline.chapters import BookError, find_chapter, find_chapters
from pipeline.execute import Run, execute_all
from pipeline.extension import _tie_punctuation
from pipeline.lint import lint

CHECKOUT = Path(__file__).parents[1]
PARAMETERS = ":tags: [parameters]\n\nk = 2\ntol = 0.5\nsizes = [1, 2]\nrule = 'bb'"


def write_book(root, prose="", **chapters):
    """Each keyword is a chapter, given as the sources of its code cells."""
    for name, cells in chapters.items():
        code = "".join(f"\n```{{code-cell}} ipython3\n{cell}\n```\n" for cell in cells)
        (root / f"{name}.md").write_text(f"# {name}\n\n{prose}\n{code}")
    files = [{"file": name} for name in chapters]
    (root / "_toc.yml").write_text(yaml.safe_dump({"chapters": files}))
    return find_chapters(root)


def printed(path):
    cells = nbformat.read(path, as_version=4).cells
    return "".join(output.text for cell in cells for output in cell.get("outputs", []))


def run_py(root, *arguments):
    return [sys.executable, CHECKOUT / "book/_ext/run.py", "--root", root, *arguments]


def test_the_cache_survives_prose_edits_and_nothing_else(tmp_path):
    cells = [PARAMETERS, "print(k * 10, sizes)"]
    (chapter,) = write_book(tmp_path, one=cells)
    run = Run(chapter, "library", {"k": 3})
    assert not run.is_cached()
    execute_all([run])
    assert printed(run.path) == "30 [1, 2]\n"

    (reworded,) = write_book(tmp_path, prose="New words.", one=cells)
    assert Run(reworded, "library", {"k": 3}).is_cached()
    assert "New words." in Run(reworded, "library", {"k": 3}).notebook().cells[0].source
    assert not Run(reworded, "library", {"k": 4}).is_cached()
    assert not Run(reworded, "library").is_cached()
    (recoded,) = write_book(tmp_path, one=[PARAMETERS, "print(k * 11, sizes)"])
    assert not Run(recoded, "library", {"k": 3}).is_cached()
    run.path.write_text(run.path.read_text()[:100])
    assert not run.is_cached()


def test_a_library_edit_reruns_the_chapter(tmp_path):
    library = tmp_path / "site/saddlelib"
    library.mkdir(parents=True)
    (library / "__init__.py").write_text("from .inner import answer")
    write_book(tmp_path, one=["import saddlelib\nprint(saddlelib.answer)"])
    environment = os.environ | {"PYTHONPATH": str(library.parent), "PYTHONDONTWRITEBYTECODE": "1"}
    for answer in (41, 42):
        (library / "inner.py").write_text(f"answer = {answer}")
        subprocess.run(run_py(tmp_path, "chapter", "one", "--no-page"), env=environment, check=True)
        assert printed(tmp_path / "_build/executed/full/one.ipynb") == f"{answer}\n"


def test_a_failure_names_its_cell_and_spares_the_other_chapters(tmp_path, capsys):
    chapters = write_book(tmp_path, bad=["x = 0", "1 / x"], good=["print('fine')"])
    bad, good = runs = [Run(chapter, "library") for chapter in chapters]
    with pytest.raises(BookError, match=r"bad\.md:\d+ \(code cell 2\) raised ZeroDivisionError"):
        execute_all(runs, jobs=1)
    assert good.is_cached() and not bad.is_cached()
    progress = capsys.readouterr().out
    assert "bad FAILED" in progress and "good done" in progress


def test_an_interrupted_build_keeps_its_finished_chapters(tmp_path):
    started = tmp_path / "started"
    slow = f"import time\nopen({str(started)!r}, 'w').close()\ntime.sleep(600)"
    write_book(tmp_path, quick=["print('done')"], slow=[slow])
    build = subprocess.Popen(
        run_py(tmp_path, "book", "-j", "1"),
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        while not started.exists():
            assert build.poll() is None, build.stderr.read()
            time.sleep(0.1)
        os.killpg(build.pid, signal.SIGINT)  # what Ctrl-C does
        assert "run again to resume" in build.communicate(timeout=120)[1]
    finally:
        build.kill()
    assert build.returncode == 130
    assert [path.name for path in (tmp_path / "_build/executed/full").iterdir()] == ["quick.ipynb"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["three"], "no chapter 'three'; the chapters are: one, two"),
        (["one", "-p", "n", "3"], "no parameter n; its parameters are: k (= 2), tol (= 0.5)"),
        (["two", "-p", "n", "3"], "its parameters are: none"),
        (["one", "-p", "k", "2.5"], "k must be of type int, got 2.5"),
        (["one", "-p", "sizes", "1,x"], "each entry of sizes must be of type int"),
    ],
)
def test_a_wrong_command_lists_the_choices(tmp_path, capsys, arguments, message):
    write_book(tmp_path, one=[PARAMETERS], two=["pass"])
    assert command_line.main(["--root", str(tmp_path), "chapter", *arguments]) == 1
    assert message in capsys.readouterr().err


def test_parameters_take_the_type_of_their_default(tmp_path):
    write_book(tmp_path, one=[PARAMETERS])
    given = {"k": "3", "tol": "1e-8", "sizes": "4", "rule": "1"}
    expected = {"k": 3, "tol": 1e-8, "sizes": [4], "rule": "1"}
    assert find_chapter(tmp_path, "one.md").checked(given) == expected


def audited(root, code, prose=""):
    """Audit a chapter whose cell is run here, which is much quicker than starting a kernel."""
    opening = "import saddlelib.notebook as nb\nk = 2\nchapter = nb.Chapter(globals(), k=2)\n"
    (chapter,) = write_book(root, prose, one=[":tags: [parameters]\n\nk = 2", opening + code])
    InteractiveShell.instance()
    try:
        with capture_output() as captured:
            exec(opening + code, {})
    finally:
        InteractiveShell.clear_instance()
    outputs = chapter.notebook.cells[-1].outputs
    for shown in captured.outputs:
        outputs.append(nbformat.v4.new_output("display_data", shown.data, metadata=shown.metadata))
    if captured.stderr:
        outputs.append(nbformat.v4.new_output("stream", name="stderr", text=captured.stderr))
    return "\n".join(audit.faults(chapter, chapter.notebook, at_defaults=True))


CLAIM = "chapter.claim('a/table-1', 'Same.', published=1, computed=2, agrees=False, expect={!r})"


@pytest.mark.parametrize(
    ("code", "prose", "fault"),
    [
        (CLAIM.format("reproduced"), "", "expects the verdict reproduced but computes differs"),
        ("k = 3\n" + CLAIM.format("differs"), "", "a/table-1 was not judged"),
        ("chapter.check(1 > 2, 'One is more.')", "", "does not hold: One is more."),
        ("nb.Chapter(globals()).check(True, 'Yes.')", "", "every parameter; add k"),
        ("import sys; print('careful', file=sys.stderr)", "", "wrote to stderr: careful"),
        ("", "See {cite}`yin2019`.", "the role {cite}"),
        ("", ":::{margin}\nAside.\n:::", "the directive {margin}"),
    ],
)
def test_the_audit_refuses(tmp_path, code, prose, fault):
    assert fault in audited(tmp_path, code, prose)


def test_the_audit_accepts_an_expected_disagreement(tmp_path):
    assert audited(tmp_path, CLAIM.format("differs"), "By {eq}`one-step`, $e^{x}$ grows.") == ""


def test_the_audit_finds_a_slider_that_a_later_cell_breaks(tmp_path):
    slider = "nb.sliders(lambda n: str(n * {0}), n=nb.Slider('n', [1, 2]), caption='{0}', alt='.')"
    cells = ["import saddlelib.notebook as nb\na = b = 1", *map(slider.format, "ab"), "b = 2"]
    (chapter,) = write_book(tmp_path, one=cells)
    run = Run(chapter, "library")
    run.execute()
    (fault,) = audit.faults(chapter, run.notebook(), at_defaults=True)
    assert "the sliders captioned 'b' draw something else" in fault


def test_each_of_the_24_tables_and_figures_needs_a_claim():
    settings = yaml.safe_load((CHECKOUT / "_config.yml").read_text("utf-8"))
    papers = settings["sphinx"]["config"]["ledger_papers"]
    claims = [{"item": f"{key}/{item}"} for key in papers for item in papers[key]["items"]]
    assert len({claim["item"] for claim in claims}) == 24
    pages.require_claims(claims, papers)
    for left_out in claims:
        with pytest.raises(BookError, match=f"no chapter makes a claim about {left_out['item']}$"):
            pages.require_claims([claim for claim in claims if claim != left_out], papers)
    with pytest.raises(BookError, match="other/table-1: not of any paper"):
        pages.require_claims([*claims, {"item": "other/table-1"}], papers)


def test_lint_sees_across_cells_and_formats_in_place(tmp_path):
    (chapter,) = write_book(tmp_path, one=["x=1", "print(x, y)"])
    assert any("not formatted" in fault for fault in lint(chapter))
    (fault,) = lint(chapter, fix=True)
    assert "Undefined name `y`" in fault
    assert "\nx = 1\n" in chapter.path.read_text()


def test_tying_punctuation_to_a_formula_leaves_the_text_as_it_was():
    page = new_document("page")
    first, second = nodes.emphasis("", "It attracts"), nodes.math("", "v")
    page += nodes.paragraph("", "", first, nodes.Text("."), second, nodes.Text("."))
    _tie_punctuation(page)
    assert page.astext() == "It attracts.v."
    assert [tie.astext() for tie in page.findall(nodes.inline)] == ["v."]
