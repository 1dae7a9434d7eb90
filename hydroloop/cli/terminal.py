"""Messages, progress bars and tables. Users' text is never read as markup."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

_messages = Console(stderr=True, markup=False, highlight=False, emoji=False)
_output = Console(markup=False, highlight=False, emoji=False)


def say(message: str) -> None:
    """Print a message to standard error, which keeps standard output for results."""
    _messages.print(message, soft_wrap=True)


def note(notice: str) -> None:
    """Print a notice to standard error, after `Note:`."""
    say(f"Note: {notice}")


@contextlib.contextmanager
def progress_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Show a bar on standard error, and yield a function that takes the amount done."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    with Progress(
        *columns, console=_messages, refresh_per_second=4, redirect_stdout=False
    ) as progress:
        task = progress.add_task(label, total=total)
        yield lambda done: progress.update(task, completed=done)


def print_paragraphs(headline: str, details: Iterable[str]) -> None:
    """Print a headline to standard output, and the sentences that back it, each on a line."""
    _output.print(headline, style="bold", soft_wrap=True)
    for detail in details:
        _output.print(f"  {detail}", soft_wrap=True)


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], title: str | None = None
) -> None:
    """Print a table to standard output, its first column set left and the others right."""
    table = Table(title=title, box=box.SIMPLE_HEAD, title_justify="left")
    for number, name in enumerate(header):
        table.add_column(name, justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    _output.print(table)
