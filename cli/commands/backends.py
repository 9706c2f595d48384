"""`mmrestore backends`: the solvers and penalties, and when to pick which."""

import shutil
import textwrap
from typing import TYPE_CHECKING

from cli.restoring.recipe import flag
from restore.objective.penalties import PENALTIES

if TYPE_CHECKING:
    from restore.solvers.solver import Backend


def command() -> None:
    """List the solvers that --backend takes, their options, and when to pick which."""
    from restore.solvers.catalogue import BACKENDS

    _print_table("--backend", {name: [backend.summary, _takes(backend)] for name, backend in BACKENDS.items()})
    print()
    _print_table("--penalty", {name: [penalty.summary] for name, penalty in PENALTIES.items()})
    print("\nThe first value of each option is the default. --backend auto is the first that takes the options given.")


def _takes(backend: "Backend") -> str:
    choices = [f"{flag(name)} {'|'.join(values)}" for name, values in backend.choices.items() if values]
    return "Takes " + ", ".join(choices + [flag(name) for name in backend.options if name not in backend.choices])


def _print_table(title: str, rows: dict[str, list[str]]) -> None:
    indent = max(map(len, rows)) + 4
    wrapper = textwrap.TextWrapper(
        max(shutil.get_terminal_size((120, 24)).columns - indent, 40), break_on_hyphens=False
    )
    print(title)
    for name, paragraphs in rows.items():
        lines = [line for paragraph in paragraphs for line in wrapper.wrap(paragraph)]
        print(f"  {name}".ljust(indent) + ("\n" + " " * indent).join(lines))
