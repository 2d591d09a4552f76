"""Test packages that a bare machine lacks. Only the tests that use one are skipped without it."""

import importlib
import re
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import pytest


class _Missing:
    def __init__(self, name):
        self._name = name

    def __getattr__(self, attribute):
        if attribute.startswith("_"):  # pytest looks at every global of a module
            raise AttributeError(attribute)
        pytest.skip(f"{self._name} is not installed", allow_module_level=True)


def _declared_packages():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    names = {re.match(r"[\w-]+", line)[0] for line in (*project["dependencies"], *extras)}
    return {name.replace("-", "_") for name in names} | {"distributed"}


def missing_package_in(text):
    """Return the package of pyproject.toml whose absence a failure reports, if it does."""
    for name in re.findall(r"No module named '(\w+)", text):
        if name in _declared_packages() and name not in sys.modules and not find_spec(name):
            return name
    return None


pd = importlib.import_module("pandas") if find_spec("pandas") else _Missing("pandas")

HAS_HYPOTHESIS = find_spec("hypothesis") is not None
if HAS_HYPOTHESIS:
    from hypothesis import given, settings
    from hypothesis import strategies as st
else:
    st = mock.MagicMock()  # strategies are made on import, but none is ever drawn from

    def settings(**_):
        return lambda test: test

    def given(*_, **__):
        return pytest.mark.skip(reason="hypothesis is not installed")
