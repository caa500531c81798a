"""Every public function and member is described, with all its options, and each function has an example that runs."""

import doctest
import inspect
import pydoc
import re

import public_api
import pytest
from matplotlib import pyplot

import lsmodels as ls
from lsmodels import docstrings

FUNCTIONS = {
    f"{prefix}.{name}": function
    for prefix, module in public_api.MODULES.items()
    for name, function in public_api.functions(module).items()
}
CLASSES = {kind.__name__: kind for module in public_api.MODULES.values() for kind in public_api.classes(module)}
each_function = pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
each_class = pytest.mark.parametrize("kind", CLASSES.values(), ids=CLASSES)


def is_a_sentence(text):
    return len(text.split()) > 1 and text.rstrip().endswith((".", ":"))


def described_arguments(docstring):
    return {name for names in docstrings.entries(docstring, "Args") for name in names}


def run_example(docstring, name):
    example = docstrings.section(docstring, "Example")
    test = doctest.DocTestParser().get_doctest(example, {"ls": ls}, name, None, 0)
    report = []
    failed, _ = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test, out=report.append)
    pyplot.close("all")
    assert not failed, "".join(report)


@each_function
def test_a_function_describes_each_argument(function):
    assert is_a_sentence(docstrings.introduction(function.__doc__))
    assert described_arguments(function.__doc__) == set(inspect.signature(function).parameters)


@each_function
def test_a_function_has_an_example_that_runs(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert f"{function.__name__}(" in docstrings.section(function.__doc__, "Example")
    run_example(function.__doc__, function.__name__)


def test_the_package_has_an_example_that_runs():
    assert docstrings.section(ls.__doc__, "Example")
    run_example(ls.__doc__, "lsmodels")


@each_class
def test_every_member_is_described_with_its_options(kind):
    assert is_a_sentence(docstrings.introduction(kind.__doc__))
    faults = []
    for member in public_api.members(kind):
        if not is_a_sentence(docstrings.introduction(member.docstring)):
            faults.append(member.name)
        options = set(inspect.signature(member.method).parameters) - {"self"} if member.method else set()
        named = described_arguments(member.docstring) | set(re.findall(r"`\**(\w+)", member.docstring))
        faults += [f"{member.name}({option})" for option in sorted(options - named)]
    assert not faults


@each_class
def test_the_examples_of_a_class_run(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_example(kind.__doc__, kind.__name__)
    for member in public_api.members(kind):
        run_example(member.docstring, member.name)


def test_what_a_member_returns_is_in_the_reference():
    """A class of the package that a public signature returns must be exported, or else its members aren't described."""
    methods = [member.method for kind in CLASSES.values() for member in public_api.members(kind) if member.method]
    returned = {inspect.signature(function).return_annotation for function in (*FUNCTIONS.values(), *methods)}
    ours = {kind for kind in returned if isinstance(kind, type) and kind.__module__.startswith("lsmodels.")}
    assert not ours - set(CLASSES.values())


@pytest.mark.parametrize("name", public_api.functions(ls))
def test_help_stands_by_itself(name):
    shown = pydoc.render_doc(getattr(ls, name))
    assert ": As in `" not in shown
    assert described_arguments(getattr(ls, name).__doc__) == set(inspect.signature(getattr(ls, name)).parameters)


@pytest.mark.parametrize("module", public_api.MODULES.values(), ids=public_api.MODULES)
def test_dir_shows_the_public_names_only(module):
    assert [name for name in dir(module) if not name.startswith("__")] == sorted(module.__all__)
