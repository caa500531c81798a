"""A program written against any release still runs, and what the functions return can be named and completed."""

import builtins
import dataclasses
import inspect
import re
import typing

import pytest
from support import FIXTURES

import lsmodels as ls
from lsmodels import verify

RELEASED = [line for path in sorted((FIXTURES / "released").glob("*.txt")) for line in path.read_text().splitlines()]


def find(dotted):
    """The public object of that name; for a field of a dataclass, the field."""
    package, *names = dotted.split(".")
    found = {"ls": ls, "verify": verify}[package]
    assert names[0] in found.__all__
    for name in names:
        fields = {field.name: field for field in dataclasses.fields(found)} if dataclasses.is_dataclass(found) else {}
        found = fields[name] if name in fields else getattr(found, name)
    return found


def assert_accepts_every_call_of(old, new):
    """Each argument keeps its name, place and default, and any new one is optional."""
    now = {name: parameter for name, parameter in new.parameters.items() if name != "self"}
    for position, (name, parameter) in enumerate(old.parameters.items()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            assert any(other.kind == parameter.kind for other in now.values()), name
            continue
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            assert list(now)[position] == name and now[name].kind == parameter.kind
        assert now[name].kind != parameter.POSITIONAL_ONLY
        assert parameter.default is parameter.empty or now[name].default == parameter.default, name
    for name, parameter in now.items():
        variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        assert name in old.parameters or variadic or parameter.default is not parameter.empty, name


def signature(text):
    return inspect.signature(eval(f"lambda {text}: None"))


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: re.split(r"[( ]", line)[0])
def test_what_was_released_is_still_there(line):
    name, arguments, base = re.fullmatch(r"([\w.]+)(?:\((.*)\))?(?: < (\w+))?", line).groups()
    found = find(name)
    if base:
        assert issubclass(found, getattr(ls, base, None) or getattr(builtins, base))
    elif arguments is None:
        assert not callable(found), "an attribute has become a method"
    else:
        assert_accepts_every_call_of(signature(arguments), inspect.signature(found))


@pytest.mark.parametrize(
    "broken", ["a, *, c=2", "b=1, a=0, *, c=2", "a, b=3, *, c=2", "a, b=1, *, c=2, d", "a, *, b=1, c=2"]
)
def test_a_changed_signature_would_be_noticed(broken):
    assert_accepts_every_call_of(signature("a, b=1, *, c=2"), signature("a, b=1, e=0, *, c=2, d=None"))
    with pytest.raises((AssertionError, KeyError)):
        assert_accepts_every_call_of(signature("a, b=1, *, c=2"), signature(broken))


def test_the_released_classes_keep_their_parents():
    fits = {line.split(".")[1] for line in RELEASED if re.match(r"ls\.\w+Fit\.", line)}
    assert len(fits) == 9 and all(issubclass(getattr(ls, name), ls.Fit) for name in fits)
    assert issubclass(ls.IterativeFit, ls.LinearFit)


def test_what_the_functions_return_has_a_public_type():
    def returned(function):
        return typing.get_type_hints(function)["return"]

    assert returned(ls.load) is ls.Fit and returned(ls.Fit.update) is typing.Self
    assert returned(ls.step) is typing.get_type_hints(ls.step)["fit"] and returned(ls.step).__bound__ is ls.Fit
    assert [returned(each) for each in typing.get_overloads(ls.cross_validate)] == [ls.Validation, ls.Comparison]
    assert [returned(each) for each in typing.get_overloads(ls.rq)] == [ls.QuantileFit, ls.QuantileFits]
    for function in (
        ls.lm,
        ls.lstsq,
        ls.glm,
        ls.logit,
        ls.nls,
        ls.nnet,
        ls.ridge,
        ls.pls,
        ls.lmer,
        ls.bootstrap,
    ):
        assert getattr(ls, returned(function).__name__) is returned(function)
