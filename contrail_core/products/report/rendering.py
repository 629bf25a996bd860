"""Fill the pages' templates."""

from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import jinja2

from contrail_core.products.report.headline import describe_span, flatten
from contrail_core.products.summary.wording import per_cent
from contrail_core.read.paths import file_name

GENERATOR = "contrail-pipeline"


def render(template: str, **context: Any) -> bytes:
    page = _environment().get_template(template).render(generator=GENERATOR, version=version(GENERATOR), **context)
    return page.encode(errors="replace")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.globals.update(asset=_asset, describe_span=describe_span, flatten=flatten)
    # A page gets mailed, so it names files without the folders of the machine that made it.
    environment.filters.update(thousands="{:,}".format, file_name=file_name, per_cent=per_cent)
    return environment


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")
