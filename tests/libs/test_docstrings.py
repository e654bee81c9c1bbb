"""Every public function describes its arguments and result and has an example; every class its fields."""

import dataclasses
import doctest
import inspect
import re
from importlib import import_module

import pytest

from shelfwise.parameters import Parameters

MODULES = [
    *("launch", "clearance", "seasonal", "assortment", "omnichannel", "impact"),
    *("seasonal.paper", "seasonal.reservation"),
]


def public(kind):
    """The module's `__all__`, or else what it defines without a leading underscore. Aliases count once."""
    found = {}
    for module in (import_module(f"shelfwise.{name}") for name in MODULES):
        own = [
            name
            for name, value in vars(module).items()
            if not name.startswith("_") and getattr(value, "__module__", None) == module.__name__
        ]
        for value in (getattr(module, name) for name in getattr(module, "__all__", own)):
            if kind(value):
                found[value] = pytest.param(value, id=f"{module.__name__}.{value.__name__}")
    return list(found.values())


def described(documented, heading):
    """The names that have an entry, such as `name: text` or `one, other: text`, under the heading."""
    section = re.search(rf"^{heading}:\n((?: .*\n?)+)", inspect.getdoc(documented) or "", re.MULTILINE)
    entries = re.findall(r"^    (\w+(?:, \w+)*): \S", section[1] if section else "", re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("function", public(inspect.isfunction))
def test_a_function_describes_its_arguments_and_result(function):
    assert described(function, "Args") == set(inspect.signature(function).parameters)
    assert "\nReturns:\n" in inspect.getdoc(function)


@pytest.mark.parametrize("function", public(inspect.isfunction))
def test_a_function_has_an_example_that_calls_it_and_shows_a_result(function):
    examples = doctest.DocTestParser().get_examples(function.__doc__ or "")
    assert any(re.search(rf"\b{function.__name__}\(", example.source) for example in examples)
    assert any(example.want for example in examples)


@pytest.mark.parametrize("cls", public(inspect.isclass))
def test_a_class_describes_its_fields(cls):
    assert cls.__doc__
    assert not cls.__doc__.startswith(f"{cls.__name__}(")  # what a dataclass gets when it has none
    if issubclass(cls, Parameters):
        assert [name for name, field in cls.model_fields.items() if not field.description] == []
    elif dataclasses.is_dataclass(cls):
        assert described(cls, "Attributes") == {field.name for field in dataclasses.fields(cls)}
