"""Wrong input raises ValueError. These are the other errors."""


class BuildError(RuntimeError):
    """The solver could not be compiled. The message says what to install or change."""
