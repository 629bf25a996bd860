"""What the user sees: log lines on standard error, and errors without a traceback."""

import errno
import logging
import sys
import traceback
from contextlib import redirect_stderr
from typing import Any, NoReturn, TextIO, cast

import typer

from contrail_core.base.errors import ContrailError, InputError
from contrail_core.base.files import NO_SPACE
from contrail_core.base.urls import without_secrets

_NOT_WRITABLE = (errno.EROFS, errno.EACCES)


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        day = f"{vars(record)['day']}: " if "day" in vars(record) else ""  # of a backfill
        lines = (prefix + self.format(record).removeprefix(day)).splitlines()
        print("\n".join(day + line.removeprefix(day) for line in lines), file=sys.stderr, flush=True)


class _WithoutSecrets:
    """A stream that cleans what is written to it, whoever writes."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return self._stream.write(without_secrets(text))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def run_app(app: typer.Typer, arguments: list[str] | None) -> None:
    logger, handler = logging.getLogger("contrail_core"), _StandardError()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    logger.propagate = False
    sys.excepthook = _print_traceback
    try:
        with redirect_stderr(cast(TextIO, _WithoutSecrets(sys.stderr))):
            app(arguments, prog_name="contrail")
    except ContrailError as error:
        _fail(error)
    except OSError as error:
        if error.errno in NO_SPACE:
            _fail(ContrailError(error.filename or "the disk", "no space left.", "Free some space and run again."))
        if error.errno in _NOT_WRITABLE and error.filename:
            cure = "Check its permissions, or choose a folder that you may write to."
            _fail(InputError(error.filename, f"cannot be used ({error.strerror}).", cure))
        raise
    finally:
        logger.removeHandler(handler)
        logger.propagate = True


def _fail(error: ContrailError) -> NoReturn:
    print(f"Error: {error}", file=sys.stderr)
    sys.exit(error.exit_code)


def _print_traceback(_kind: object, error: BaseException, _frames: object) -> None:
    sys.stderr.write(without_secrets("".join(traceback.format_exception(error))))
