"""Importing a package only when it is needed, with an error that says how to get it."""

import importlib
from typing import Any

from gpurpc.errors import BackendError

_EXTRAS = {
    "distributed": "cluster",
    "matplotlib": "plot",
    "pyogrio": "gis",
    "pyproj": "gis",
    "rasterio": "gis",
    "shapely": "gis",
}


def require_package(name: str, purpose: str) -> Any:
    """Return a module, or raise a `BackendError` that begins with the `purpose`."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        if package in _EXTRAS:
            remedy = f"install gpurpc's extra `{_EXTRAS[package]}`"
        else:
            remedy = f"run `pip install {package.replace('_', '-')}`"
        raise BackendError(f"{purpose} needs {package} ({error}): {remedy}") from error
