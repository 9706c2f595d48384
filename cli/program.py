"""Assembles the programs from the `command` function of each module in cli/commands/."""

import importlib
import logging
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand

from cli import messages
from cli.options import general
from restore.errors import InputError, WorkError
from restore.version import installed_version

COMMANDS = (
    "restore",
    "psf-fit",
    "trend",
    "info",
    "simulate",
    "compare",
    "backends",
    "gui",
    "install-fiji",
    "install-shortcut",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mmrestore {installed_version()}")
        raise typer.Exit


def _say_less(wanted: bool) -> None:
    if wanted:
        messages.set_level(logging.WARNING)


def _say_more(wanted: bool) -> None:
    if wanted:
        messages.set_level(logging.DEBUG)


def _flag(*names: str, callback: Any, help: str) -> Any:
    return general(None, help, *names, callback=callback, is_eager=True, expose_value=False)


def _general_options(
    quiet: Annotated[bool, _flag("--quiet", "-q", callback=_say_less, help="Show only warnings and errors.")] = False,
    verbose: Annotated[bool, _flag("--verbose", "-v", callback=_say_more, help="Show details.")] = False,
    version: Annotated[bool, _flag("--version", callback=_show_version, help="Show the version and exit.")] = False,
) -> None:
    """Restore 3D microscopy stacks with a depth-variant PSF measured from beads."""


def _refuse_repeats(given: Counter[Any], words: Sequence[str]) -> None:
    """Refuse options that give one thing several values, since all but one would be ignored."""
    if {"quiet", "verbose"} <= {parameter.name for parameter in given}:
        raise InputError("--quiet and --verbose contradict each other; keep one")
    for parameter, count in given.items():
        name = max(parameter.opts, key=len)
        if count > 1 and not (parameter.multiple or getattr(parameter, "is_flag", True)):
            raise InputError(f"{name} is given {count} times, but takes one value; keep one")
        for opposite in parameter.secondary_opts:
            if name in words and opposite in words:
                raise InputError(f"{name} and {opposite} contradict each other; keep one")


class _Command(TyperCommand):
    """Adds the general options, and prints grouped help without rich, which takes longer to import than all else."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        shared = typer.Typer(add_completion=False)
        shared.command()(_general_options)
        self.params += typer.main.get_command(shared).params

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:
            _refuse_repeats(Counter(self.make_parser(ctx).parse_args(list(args))[2]), args)
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(str(each.metavar) for each in self.params if each.param_type_name == "argument")]

    def help_groups(self, ctx: Any) -> dict[str, list[tuple[str, str]]]:
        """By title, each option as it is typed and what it does."""
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, TyperArgument):  # typer would add its Python type
                groups.setdefault("Everyday", []).append((str(parameter.metavar), str(parameter.help)))
            elif row := parameter.get_help_record(ctx):
                groups.setdefault(getattr(parameter, "rich_help_panel", None) or "General", []).append(row)
        return groups

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, rows in self.help_groups(ctx).items():
            with formatter.section(title):
                formatter.write_dl(rows)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError as error:
            from cli.streams import reader_has_left

            # Left to typer, both cases would end with exit code 1 and no word.
            if reader_has_left():
                return 0
            raise WorkError("a pipe was closed before the work was done; run again") from error


def build_program(program: str, arguments: Sequence[str]) -> Any:
    app = typer.Typer(rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})
    if program in COMMANDS:
        names: Sequence[str] = [program]
    else:
        app.callback()(_general_options)
        names = [name for name in COMMANDS if name in arguments[:1]] or COMMANDS
    for name in names:
        module = importlib.import_module(f"cli.commands.{name.replace('-', '_')}")
        if len(names) > 1 and arguments[:1] in (["--help"], ["-h"]):
            # The list of commands shows none of their options, which take long to build.
            app.command(name, help=module.command.__doc__)(lambda: None)
        else:
            app.command(name, cls=_Command, epilog=getattr(module, "EPILOG", None))(module.command)
    return typer.main.get_command(app)
