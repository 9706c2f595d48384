"""The three programs, and how each way of ending becomes an exit code."""

import gc
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from types import FrameType
from typing import NoReturn

import typer

from cli import messages, wildcards
from cli.program import build_program

logger = logging.getLogger(__name__)


def run(program: str, arguments: Sequence[str]) -> int:
    """Run `restore`, `psf-fit` or `mmrestore` in this process, and return its exit code."""
    with messages.shown_on_stderr():
        try:
            arguments = wildcards.expanded(arguments)
            command = build_program(program, arguments)
            code = command.main(list(arguments) or ["--help"], prog_name=program, standalone_mode=False)
            print(end="", flush=True)
        except KeyboardInterrupt:
            return 130
        except BrokenPipeError:
            return 0
        except typer.TyperException as error:
            logger.error("%s (see --help)", " ".join(error.format_message().split()))
            return 2
        except Exception as error:
            line, code = messages.explain(error)
            logger.error("%s", line)
    return int(code or 0) if arguments else 2


def _terminate(number: int, _frame: FrameType | None) -> NoReturn:
    # Unwinding, where the default is to die on the spot, removes temporary files and stops the workers.
    raise SystemExit(128 + number)


def _start(program: str) -> NoReturn:
    # After each product OpenBLAS's threads spin for a tenth of a second, on the cores that ours need next.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    for name in ("SIGTERM", "SIGHUP"):
        # A signal that nohup has set aside stays so.
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), _terminate)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    code = run(program, sys.argv[1:])
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            # Python would try again at exit, and complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    # Or the interpreter would spend a tenth of a second looking for garbage on its way out.
    gc.freeze()
    sys.exit(code)


def mmrestore() -> NoReturn:
    _start("mmrestore")


def restore() -> NoReturn:
    _start("restore")


def psf_fit() -> NoReturn:
    _start("psf-fit")
