"""The one exception that marks a user's mistake."""


class InputError(ValueError):
    """An argument, file or sample that cannot be used. The message names the cause."""
