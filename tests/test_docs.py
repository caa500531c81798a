"""The examples run as written, and the docs say what the code does."""

import re
import runpy

import expectile
import pytest
from matplotlib import pyplot
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_example(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out.count("\n") > 1


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_page(page, capsys):
    """Python blocks run in order, a text block is what the code before it prints, and links lead somewhere."""
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    blocks = re.findall(r"^```(python|text)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    for language, block in [] if page == expectile.PAGE else blocks:  # which has run as a module
        if language == "python":
            exec(compile(block, str(page), "exec"), names)
        else:
            assert block in capsys.readouterr().out
    for target in re.findall(r"\]\(([\w./-]+\.\w+|[\w/]+/)(?:#[\w-]+)?\)", text):
        assert (page.parent / target).exists(), target


def test_the_architecture_page_names_files_that_exist():
    for path in re.findall(r"`((?:\w+/)+(?:\w+\.py)?)`", expectile.PAGE.read_text(encoding="utf-8")):
        folders = (ROOT, ROOT / "lsmodels", ROOT / "lsmodels" / "fit", ROOT / "lsmodels" / "formula")
        assert path == "nist/" or any((folder / path).exists() for folder in folders), path


def test_the_reference_is_current():
    made = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    assert made["PAGE"].read_text(encoding="utf-8") == made["reference"](), "run: make reference"
