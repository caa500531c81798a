"""The pages and examples run as written, show what they print and draw, and link to what exists."""

import re
import runpy
from inspect import signature

import expectile
import outputs
import public_api
import pytest
import reference
import which_model
from matplotlib import pyplot
from support import ROOT

import lsmodels as ls

each_page = pytest.mark.parametrize("page", outputs.PAGES, ids=lambda path: str(path.relative_to(ROOT)))
NUMBER = re.compile(r"(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)")
ROUNDING_ERROR = 1e-9  # a printed number below this is taken to be one, and differs between machines


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def last_place(number):
    mantissa, _, exponent = number.partition("e")
    return 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))


def reads_the_same(shown, printed):
    """Words must agree, and numbers to their last digit but one unit, which another BLAS may round the other way."""
    first, second = (NUMBER.split(text.replace("dtype: str", "dtype: object")) for text in (shown, printed))
    if [" ".join(words.split()) for words in first[::2]] != [" ".join(words.split()) for words in second[::2]]:
        return False
    return all(
        abs(float(a) - float(b)) <= 1.01 * max(last_place(a), last_place(b))
        or max(abs(float(a)), abs(float(b))) < ROUNDING_ERROR
        for a, b in zip(first[1::2], second[1::2], strict=True)
    )


def test_outdated_output_is_noticed():
    assert reads_the_same("wt  -3.1814 1e-16\n", "wt -3.1815 4.2e-15")
    assert not any(reads_the_same("wt -3.1814", other) for other in ("wt -3.1816", "hp -3.1814", "wt", "wt 3.1814"))


@each_page
def test_each_block_is_followed_by_its_output(page):
    for snippet, printed, figure in outputs.run(page):
        if not reads_the_same(snippet["output"] or "", printed):
            assert snippet["output"] == printed, f"run `make docs`; the output has changed of:\n{snippet['code']}"
        assert figure is None or any(ax.has_data() for ax in figure.axes)


def prose_of(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))


def anchors_of(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page):
    """Each link within the project, as a path and an anchor."""
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose_of(page)))
    parts = [target.partition("#") for target in targets if "://" not in target]
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in parts]


@each_page
def test_no_link_is_broken(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links_of(page)
        if not path.exists() or (anchor and anchor not in anchors_of(path))
    ]
    assert not broken


@each_page
def test_the_functions_that_a_page_names_exist(page):
    named = set(re.findall(r"(?<![\w.])ls\.(\w+)", page.read_text(encoding="utf-8")))
    assert page == expectile.PAGE or named - {"__version__"} <= set(ls.__all__)


def test_every_page_is_in_the_contents_and_every_picture_on_a_page():
    contents = ROOT / "docs" / "README.md"
    assert not set(outputs.PAGES) - {ROOT / "README.md", contents} - {path for path, _ in links_of(contents)}
    linked = {path for page in outputs.PAGES for path, _ in links_of(page)}
    assert not {*(ROOT / "docs" / "images").iterdir(), *(ROOT / "examples").glob("*.py")} - linked


def test_the_pages_that_the_code_names_exist():
    for folder in ("lsmodels", "benchmarks", "examples"):
        for source in (ROOT / folder).rglob("*.py"):
            for page in re.findall(r"docs/[\w/-]+\.md", source.read_text(encoding="utf-8")):
                assert (ROOT / page).exists(), source


def test_the_architecture_page_names_files_that_exist():
    for path in re.findall(r"`((?:\w+/)+(?:\w+\.py)?)`", expectile.PAGE.read_text(encoding="utf-8")):
        folders = (ROOT, ROOT / "lsmodels", ROOT / "lsmodels" / "fit", ROOT / "lsmodels" / "formula")
        assert path == "nist/" or any((folder / path).exists() for folder in folders), path


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_example(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out.count("\n") > 1


def test_the_reference_is_current():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.reference(), "run: make reference"


def test_the_table_of_models_is_current():
    assert which_model.table() in which_model.PAGE.read_text(encoding="utf-8"), "run: make docs"


def test_the_table_of_models_has_every_model():
    listed = " ".join(choice.name for choice in which_model.CHOICES)
    functions = public_api.functions(ls).items()
    models = [name for name, function in functions if next(iter(signature(function).parameters)) == "formula"]
    assert len(models) > 10 and not [name for name in models if f"`{name}`" not in listed]
