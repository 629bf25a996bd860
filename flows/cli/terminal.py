"""What the user sees: log lines on standard error, and errors without a traceback."""

import logging
import sys

import typer

from contrail_core.base.errors import ContrailError
from contrail_core.base.files import NO_SPACE


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from contrail_core.base.progress import naming_the_day

        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(naming_the_day(prefix + self.format(record)), file=sys.stderr, flush=True)


_HANDLER = _StandardError()


def run_app(app: typer.Typer, arguments: list[str] | None) -> None:
    logger = logging.getLogger("contrail_core")
    logger.setLevel(logging.INFO)
    logger.addHandler(_HANDLER)
    logger.propagate = False
    try:
        app(arguments, prog_name="contrail")
    except ContrailError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except OSError as error:
        if error.errno not in NO_SPACE:
            raise
        print(f"Error: {error.filename or 'the disk'}: no space left.\nFree some space and run again.", file=sys.stderr)
        sys.exit(1)
    finally:
        logger.removeHandler(_HANDLER)
        logger.propagate = True
