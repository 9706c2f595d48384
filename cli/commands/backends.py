"""`mmrestore backends`: the solvers and penalties, and when to pick which."""

import shutil
import textwrap
from typing import TYPE_CHECKING

from restore.settings import flag

if TYPE_CHECKING:
    from restore.solvers.solver import Backend

# Room for the longest name.
_INDENT = 17


def command() -> None:
    """List the algorithms that --backend takes, and the penalties."""
    from restore.solving.catalogue import BACKENDS, PENALTIES

    usual = next(iter(BACKENDS.values()))
    print("--backend, and each one's --variant")
    for name, backend in BACKENDS.items():
        _print_wrapped(backend.summary, f"  {name} ".ljust(_INDENT))
        for variant, description in backend.variants.items():
            _print_wrapped(f"- {variant}: {description}", " " * _INDENT, _INDENT + 2)
        if takes := _takes(backend, unlike=usual):
            _print_wrapped(f"Takes {takes}", " " * _INDENT)
        print()
    print("--penalty")
    for name, penalty in PENALTIES.items():
        _print_wrapped(penalty.summary, f"  {name} ".ljust(_INDENT))
    print()
    _print_wrapped(
        f"Unless it says otherwise, a backend takes {_takes(usual)}. The first variant, and the first value of each "
        "option, is the default. --backend auto is the first that takes the options given.",
        indent=0,
    )


def _takes(backend: "Backend", unlike: "Backend | None" = None) -> str:
    """List its options other than --variant, less the choices that are the same as those of `unlike`."""
    same = unlike.choices if unlike else {}
    own = {name: values for name, values in backend.choices.items() if name != "variant" and values != same.get(name)}
    choices = [f"{flag(name)} {'|'.join(values)}" for name, values in own.items()]
    return ", ".join(choices + [flag(name) for name in backend.options if name not in backend.choices])


def _print_wrapped(text: str, prefix: str = "", indent: int = _INDENT) -> None:
    width = max(shutil.get_terminal_size((120, 24)).columns, 60)
    print(textwrap.fill(text, width, initial_indent=prefix, subsequent_indent=" " * indent, break_on_hyphens=False))
