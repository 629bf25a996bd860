"""`contrail settings`."""

import json
import textwrap
from itertools import groupby
from typing import Any

from flows.cli.options import Config, Set, settings_from


def show(config: Config = None, assignments: Set = None) -> None:
    """Print every setting with its value and meaning, as a file for --config."""
    from contrail_core.base.settings.loading import describe_settings

    entries = sorted(describe_settings(settings_from(config, assignments)), key=lambda entry: _section(entry[0]))
    for section, members in groupby(entries, key=lambda entry: _section(entry[0])):
        print(f"[{section}]")
        for name, value, meaning in members:
            print(textwrap.fill(meaning, 110, initial_indent="# ", subsequent_indent="# "))
            key = name.rpartition(".")[2]
            print(f"# {key} =" if value is None else f"{key} = {_as_toml(value)}")
        print()


def _section(name: str) -> str:
    return name.rpartition(".")[0]


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_as_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)
