"""Each chapter runs through papermill at its test parameters, and its checks hold."""

from pathlib import Path

import pytest

from pipeline import audit
from pipeline.chapters import find_chapters
from pipeline.execute import Run, fingerprint

CHAPTERS = find_chapters(Path(__file__).parents[1])


@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda chapter: chapter.name)
def test_chapter(chapter):
    run = Run(chapter, fingerprint(), chapter.test_parameters, small=True)
    run.execute()
    notebook = run.notebook()
    assert audit.faults(chapter, notebook, at_defaults=not run.parameters) == []
    assert audit.records(notebook, "check"), "the chapter checks none of its results"


def test_chapters_have_distinct_names():
    names = [chapter.name for chapter in CHAPTERS]
    assert names and len(set(names)) == len(names)
