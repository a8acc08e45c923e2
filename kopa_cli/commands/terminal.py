"""Data goes to stdout and messages to stderr. Text from users stays text."""

import os
import sys
from collections.abc import Mapping
from typing import Any

import click

from kopa_cli.reporting.report import to_json


def safe(text: object) -> str:
    """`text` on one line, with control codes and undecodable bytes spelled out."""
    return "".join(char if _harmless(char) else ascii(char)[1:-1] for char in str(text))


def say(message: str) -> None:
    """A line of news on stderr."""
    click.echo(safe(message), err=True)


def warn(message: str, *, file: object = None) -> None:
    _labelled("warning", "yellow", message, file)


def error(message: str, *, file: object = None) -> None:
    _labelled("error", "red", message, file)


def print_json(record: Mapping[str, Any]) -> None:
    """One line of strict JSON on stdout, flushed so that a reader sees it at once."""
    click.echo(to_json(record))


def write_bytes(content: bytes) -> None:
    """All of `content` on stdout. Under PYTHONUNBUFFERED, one write may take only a part."""
    left = memoryview(content)
    while left:
        left = left[sys.stdout.buffer.write(left) :]
    sys.stdout.buffer.flush()


def _labelled(label: str, colour: str, message: str, file: object) -> None:
    prefix = f"{label}:"
    if not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb":
        prefix = click.style(prefix, fg=colour, bold=True)  # click strips it off a terminal
    subject = "" if file is None else f"{file}: "
    click.echo(f"{prefix} {safe(subject + message)}", file=sys.stderr)


def _harmless(char: str) -> bool:
    # macOS puts no-break spaces in the names of screenshots.
    return char.isprintable() or char in "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"
