"""The error that users are meant to read."""


class KopaError(ValueError):
    """Input that kopa cannot use. The message is one line: the cause, then what to try."""
