"""Makes the reference in docs/options.md and docs/python.md from the code: `./run python docs/reference.py`."""

import ast
import inspect
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import psf
import restore
from cli.program import COMMANDS, build_program
from restore.settings import flag
from restore.solving.catalogue import BACKENDS, PENALTIES

COMMAND = "./run python docs/reference.py"
# What stands above it in a page is written by hand, and is kept.
MARK = f"<!-- The rest is made from the code by `{COMMAND}`. -->"
# The methods that are promised; these classes' others are the project's own.
METHODS = {"StackReader": ("__init__", "each_in", "read"), "StackWriter": ("__init__", "write"), "Psf": ("kernels",)}


def table(title: str, rows: Iterable[tuple[str, str]]) -> str:
    cells = [(name, " ".join(words.split()).replace("|", r"\|")) for name, words in rows]
    return "\n".join([f"| {title} | |", "|---|---|", *(f"| `{name}` | {words} |" for name, words in cells)])


def options() -> Iterator[str]:
    program = build_program("mmrestore", [])
    for name in COMMANDS:
        command = program.commands[name]
        context = command.context_class(command, help_option_names=["-h", "--help"])
        groups = command.help_groups(context)
        general = groups.pop("General")
        yield f"## {name}"
        yield f"`{' '.join(['mmrestore', name, *command.collect_usage_pieces(context)])}`"
        # Examples are left to the pages that explain them.
        yield from (part for part in (*command.help.split("\n\n"), command.epilog) if part and "\b" not in part)
        yield from (table(title, rows) for title, rows in groups.items())
    yield from ("## Every command", table("General", general), "## Each backend")
    for name, backend in BACKENDS.items():
        choices = {key: ", ".join(f"`{value}`" for value in values) for key, values in backend.choices.items()}
        rows = [(f"--variant {variant}", words) for variant, words in backend.variants.items()]
        rows += [(flag(key), f"{each.meaning} {choices.get(key, '')}") for key, each in backend.options.items()]
        rows += [(flag(key), choices[key]) for key in ("objective", "penalty")]
        yield from (f"### {name}", backend.summary, table("Option", rows))
    yield from ("## Each penalty", table("`--penalty`", ((name, each.summary) for name, each in PENALTIES.items())))


def python() -> Iterator[str]:
    for package in (restore, psf):
        for name in package.__all__:
            exported = getattr(package, name)
            yield f"## {package.__name__}.{name}"
            yield from described(exported)
            for method in METHODS.get(name, ()):
                yield from described(getattr(exported, method))


def described(exported: Any) -> Iterator[str]:
    """The signature is taken as it is written, since each version of Python prints types in its own way."""
    source = textwrap.dedent(inspect.getsource(exported))
    definition: Any = ast.parse(source).body[0]
    signature = source.splitlines()[: definition.body[0].lineno - 1]
    yield "\n".join(["```python", *signature, "```"])
    yield ast.get_docstring(definition) or ""


def pages() -> dict[Path, str]:
    made = {Path(__file__).with_name("options.md"): options(), Path(__file__).with_name("python.md"): python()}
    return {
        path: path.read_text(encoding="utf-8").partition(MARK)[0] + "\n\n".join([MARK, *parts]) + "\n"
        for path, parts in made.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8", newline="\n")
