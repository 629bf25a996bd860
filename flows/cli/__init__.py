"""The `contrail` command. Each module imports its heavy dependencies only when its command runs."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from contrail_core.base.memory import reuse_freed_memory
from flows.cli import answers, camera, inputs, products, run, stages, train, upkeep
from flows.cli.terminal import run_app
from flows.signals import end_promptly_on_signals

app = typer.Typer(
    help="Find contrails in satellite images, follow them, and name the flight behind each.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"contrail {version('contrail-pipeline')}")
        raise typer.Exit


@app.callback()
def _group(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


for _command in (
    *(run.demo, run.run, run.backfill, run.serve, upkeep.status, upkeep.prune),
    *(stages.detect, stages.attribute, stages.track, products.climatology, inputs.inspect),
    *(answers.summary, answers.flight, answers.trial, products.export, answers.report),
    *(products.cocip, products.validate, products.compare),
    *(train.train, inputs.record, upkeep.doctor),
):
    app.command()(_command)
app.command("settings")(upkeep.show_settings)
app.add_typer(camera.app, name="camera")


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        end_promptly_on_signals()
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack the letters of a path
        # Python's default searches the libraries' million objects for cycles again and again, and once more at exit.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        reuse_freed_memory()
    run_app(app, arguments)
