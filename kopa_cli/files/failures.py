"""Libraries fail on odd files with errors of every class; users get one."""

from collections.abc import Iterator
from contextlib import contextmanager

from kopa_cli.errors import KopaError


@contextmanager
def decoder_errors(name: str) -> Iterator[None]:
    try:
        yield
    except KopaError:
        raise
    except MemoryError:
        raise KopaError("there is not enough memory to read it; free some, or crop it") from None
    except NotImplementedError as error:
        raise KopaError(
            f"kopa cannot read this kind of {name} ({_detail(error)}); export it as a plain one"
        ) from error
    except Exception as error:
        raise KopaError(
            f"the {name} file is damaged or cut short ({_detail(error)}); copy or export it again"
        ) from error


@contextmanager
def encoder_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, SyntaxError, RuntimeError) as error:
        raise KopaError(
            f"the {name} encoder refused it ({_detail(error)}); try --strip, or --format png"
        ) from error


def _detail(error: Exception) -> str:
    return " ".join(str(error).split())[:100] or type(error).__name__
