"""Print a benchmark's figures as Markdown, each row as soon as it is measured."""

from collections.abc import Iterable


def print_table(title: str, rows: Iterable[list[str]]) -> None:
    """The first row is the heading."""
    print(f"\n{title}\n")
    for index, row in enumerate(rows):
        print(f"| {' | '.join(row)} |" + ("" if index else "\n" + "|---" * len(row) + "|"), flush=True)
