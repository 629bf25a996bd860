"""The demo on the embedded Prefect server, and the manual's examples on the demo's output."""

import doctest
import inspect
import os
import re
import runpy
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from PIL import Image

import contrail_core as cc
from contrail_core import open_store
from scripts.run_tutorial import run_tutorial
from scripts.write_reference import pages
from tests.flows.helpers import succeeded
from tests.processes import command

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def examples(page):
    return re.findall(r"^```(bash|python)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first use")
    return folder / "demo", succeeded(command("demo", cwd=folder))


def test_the_demo_names_the_right_flights(demo):
    folder, done = demo
    precision, recall = map(float, re.search(r"precision ([\d.]+), recall ([\d.]+)", done.stdout).groups())
    assert precision >= 0.8
    assert recall >= 0.5
    assert "Warning" not in done.stderr
    with Image.open(re.search("Picture: +(.*)", done.stdout)[1]) as picture:
        assert picture.width > 800
    assert "simulated" in Path(re.search("Report: +(.*)", done.stdout)[1]).read_text("utf-8").lower()
    (partition,) = open_store(folder / "store.zarr").partitions
    assert partition.record.simulated
    assert partition.record.versions["detector"].startswith("network")
    assert partition.record.inputs.keys() == {"imagery", "weather", "traffic"}


def test_the_demo_overwrites_nobodys_files(contrail, tmp_path):
    (tmp_path / "weather.nc").write_text("mine")
    assert contrail("demo", "--out", tmp_path).code == 2
    assert (tmp_path / "weather.nc").read_text() == "mine"


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, demo, flow, tmp_path, monkeypatch):
    monkeypatch.delenv("CONTRAIL_CACHE__DIRECTORY")  # so the demo's detections serve again, as they do for a reader
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demo").symlink_to(demo[0])
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path}
    for language, text in examples(page):
        lines = text.replace("\\\n", " ").splitlines()
        if all(re.fullmatch(r"contrail [\w ,./=:-]*", line) for line in lines):
            for line in lines:
                succeeded(flow(*line.split()[1:]))
            continue
        (script := tmp_path / "example").write_text(text, "utf-8")
        # A process of its own costs seconds of imports. It is kept for the first example, and for one that is a flow.
        if language == "python" and page.name not in ("README.md", "operating.md"):
            with warnings.catch_warnings(action="default"):
                runpy.run_path(str(script), run_name="__main__")
            continue
        line = ["bash", "-euo", "pipefail", script] if language == "bash" else [sys.executable, script]
        succeeded(subprocess.run(line, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=900))


def test_the_tutorial_runs_from_files_to_pictures_and_cocip(demo):
    shown = [
        output.get("data", {}) for cell in run_tutorial(demo[0].parent).cells for output in cell.get("outputs", [])
    ]
    assert sum("image/png" in data for data in shown) == 4
    assert any("cocip" in data.get("text/plain", "") for data in shown)


def test_the_reference_is_that_of_todays_code():
    stale = [path.name for path, text in pages().items() if path.read_text("utf-8") != text]
    assert not stale, "run make reference"


def test_every_citation_is_in_the_bibliography():
    listed = (ROOT / "docs" / "bibliography.md").read_text("utf-8")
    texts = (" ".join(path.read_text("utf-8").split()) for path in (*PAGES, *ROOT.glob("contrail_core/**/*.py")))
    cited = {it for text in texts for it in re.findall(r"([A-Z][\w-]+ et al\.) \(?((?:19|20)\d\d)", text)}
    assert len(cited) > 10
    assert [citation for citation in cited if f"| {' '.join(citation)} |" not in listed] == []


@pytest.fixture(scope="module")
def earlier_steps(demo):
    """What the examples of the later steps take as given."""
    result = open_store(demo[0] / "store.zarr").partitions[0].result()
    return {"cc": cc, "found": cc.open_detections(result), "result": result}


@pytest.mark.parametrize("name", cc.__all__)
def test_a_public_name_is_documented_and_its_examples_run(name, demo, earlier_steps, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demo").symlink_to(demo[0])
    thing = getattr(cc, name)
    assert thing.__doc__
    if inspect.isfunction(thing):
        assert all(f"{word}:" in thing.__doc__ for word in (*inspect.signature(thing).parameters, "Returns"))
        assert ">>>" in thing.__doc__
    for example in doctest.DocTestFinder().find(thing, globs=dict(earlier_steps)):
        assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_commands_that_need_a_network_use_real_flags(contrail):
    text = "\n".join(page.read_text("utf-8") for page in PAGES).replace("\\\n", " ")
    lines = re.findall(r"^\$ (?:\S*/)?contrail ((?:camera )?\w+)(.*)", text, re.MULTILINE)
    assert len(lines) > 4
    for name, rest in lines:
        code, usage, _ = contrail(*name.split(), "--help")
        assert code == 0
        assert set(re.findall(r"--[a-z-]+", rest)) <= set(re.findall(r"--[a-z-]+", usage)), name + rest
