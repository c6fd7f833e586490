"""Turns errors into one message and an exit status."""

from typing import Any

import click

from slqrt.errors import BuildError


class Failure(click.ClickException):
    """The control or the link failed."""

    exit_code = 1


class WrongInput(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (ValueError, BuildError, MemoryError) as error:
            raise WrongInput(str(error)) from None
