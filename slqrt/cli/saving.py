"""Writing a command's files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from slqrt.cli.errors import WrongInput


@contextmanager
def saving(path: Path) -> Iterator[None]:
    """Says that the file was saved, or why it was not."""
    try:
        yield
    except OSError as error:
        raise WrongInput(f"cannot write {path}: {error.strerror or error}") from None
    click.echo(f"Saved {path}", err=True)
