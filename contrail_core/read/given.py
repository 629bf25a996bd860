"""Inputs that come as objects in memory, in place of paths or among them."""

import os
from collections.abc import Iterator, ValuesView
from typing import Any

from contrail_core.read.paths import name_files


def sort_given(given: Any) -> tuple[list[str], dict[str, Any]]:
    """From one input or a list of them: the paths, and the objects under the names that messages give them."""
    items = list(given) if isinstance(given, list | tuple | set | Iterator | ValuesView) else [given]
    paths = [os.fspath(item) for item in items if isinstance(item, str | os.PathLike)]
    objects = [item for item in items if not isinstance(item, str | os.PathLike)]
    if len(objects) == 1:
        return paths, {f"the {type(objects[0]).__name__}": objects[0]}
    return paths, {f"{type(item).__name__} {number}": item for number, item in enumerate(objects, 1)}


def name_given(given: Any) -> str:
    """A short way to name paths and objects in a message."""
    paths, objects = sort_given(given)
    return name_files([*paths, *objects])
