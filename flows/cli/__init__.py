"""The `contrail` command. Each module imports its heavy dependencies only when its command runs."""

import typer

from flows.cli import export, report, settings, train
from flows.cli.terminal import run_app

app = typer.Typer(
    help="Find contrails in satellite images, follow them, and name the flight behind each.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def _group() -> None:
    pass


app.command()(export.export)
app.command()(report.report)
app.command()(train.train)
app.command("settings")(settings.show)


def main(arguments: list[str] | None = None) -> None:
    run_app(app, arguments)
