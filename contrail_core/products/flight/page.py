"""Write one flight's evidence as a page, a picture or an animation."""

import base64
import io
import os
import textwrap
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure
from PIL import Image

from contrail_core.base.errors import InputError
from contrail_core.base.files import written_whole
from contrail_core.products.charts import save_figure
from contrail_core.products.flight import picture
from contrail_core.products.flight.evidence import FlightEvidence, caption
from contrail_core.products.flight.strips import Filmstrip, Strip
from contrail_core.products.wording import printable
from contrail_core.store.export import PICTURE_SUFFIXES

_SUFFIXES = (".html", ".htm", ".gif", *PICTURE_SUFFIXES)
_FRAME_MS, _LAST_FRAME_MS = 800, 2000


def check_evidence_suffix(path: str | os.PathLike[str]) -> str:
    if (suffix := Path(path).suffix.lower()) not in _SUFFIXES:
        cure = f"End it in one of {', '.join(_SUFFIXES)}. For a table, give --list."
        raise InputError(path, "is not the name of a page, a picture or an animation.", cure)
    return suffix


def write_evidence(evidence: FlightEvidence, path: str | os.PathLike[str]) -> None:
    if (suffix := check_evidence_suffix(path)) in PICTURE_SUFFIXES:
        save_figure(picture.draw_evidence(evidence), path)
        return
    if suffix == ".gif" and not evidence.strips:
        raise InputError(path, f"cannot be made. {evidence.how_to_read}", "Write the page or the picture instead.")
    content = _animation(evidence, evidence.strips) if suffix == ".gif" and evidence.strips else _page(evidence)
    with written_whole(path) as scratch:
        scratch.write_bytes(content)


def _animation(evidence: FlightEvidence, strips: Filmstrip) -> bytes:
    """It gets passed on alone, so each frame names the flight and the verdict."""
    lines = (evidence.title, *evidence.warnings, evidence.leg.answer)
    heading = "\n".join(textwrap.fill(printable(line), 90) for line in lines)

    def draw(axes: Any, strip: Strip) -> None:
        picture.draw_strip(axes, strip, strips)
        axes.set_title(heading, loc="left", size=9, parse_math=False)

    size = (6.6, 4.2 + 0.16 * heading.count("\n"))
    first, *others = (Image.open(io.BytesIO(_png(size, draw, strip))).convert("RGB") for strip in strips.frames)
    durations_ms = [_FRAME_MS] * len(others) + [_LAST_FRAME_MS]
    first.save(content := io.BytesIO(), "GIF", save_all=True, append_images=others, duration=durations_ms, loop=0)
    return content.getvalue()


def _page(evidence: FlightEvidence) -> bytes:
    strips, stretches = evidence.strips, evidence.leg.stretches
    loader = jinja2.PackageLoader(__package__, ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    frames = (
        [(caption(it, strips), _png((4.2, 2.45), picture.draw_strip, it, strips)) for it in strips.frames]
        if strips
        else []
    )
    page = environment.get_template("evidence.html").render(
        evidence=evidence,
        frames=frames,
        animation=strips and _animation(evidence, strips),
        section=len(stretches) and _png((9, 3.9), picture.draw_section, stretches),
        route=evidence.shows_route and _png((3.4, 3.4), picture.draw_route, stretches),
        sources=picture.describe_sources(evidence),
    )
    return page.encode(errors="replace")


def _png(inches: tuple[float, float], draw: Callable[..., None], *arguments: Any) -> bytes:
    figure, content = Figure(figsize=inches, layout="constrained"), io.BytesIO()
    draw(figure.add_subplot(), *arguments)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the font lacks some letters of a user's text
        figure.savefig(content, format="png", dpi=120)
    return content.getvalue()
