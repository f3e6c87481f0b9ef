"""The errors that mean "fix your input", and the hint that goes with a mistyped name."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Self

# A word or a quotation as long as only a damaged file has; no link is.
_ENDLESS = re.compile(r"([^\s,]{100})[^\s,]{1400,}|(?<= )('[^'\n]{100})[^'\n]{1400,}(?=')")


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy.

    Parameters
    ----------
    message : str
        What the user reads.
    option : str, optional
        The argument whose value is refused, such as ``"bin_size"``. From `analyze` it is the key
        in the configuration, such as ``"ripple_response.bin_size"``.
    cause : str, optional
        What is wrong, without the file, recording or analysis in which it showed. By default the
        message.
    """

    def __init__(
        self, message: str = "", *, option: str | None = None, cause: str | None = None
    ) -> None:
        super().__init__(_ENDLESS.sub(r"\1\2...", message))
        self.option = option
        self.cause = message if cause is None else cause

    def at(self, place: str) -> Self:
        """The same error, with the place in front of its message.

        Parameters
        ----------
        place : str
            The file, recording or analysis in which the error showed.

        Returns
        -------
        InputError
            A new error of the same class, with the same `option` and `cause`.
        """
        return type(self)(f"{place}: {self}", option=self.option, cause=self.cause)


class UnsuitableOptionError(InputError):
    """An option's value does not suit these data, though it may suit others."""


class InsufficientDataError(InputError):
    """The data lack what a measure needs. `analyze` skips the analysis and keeps the message."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or lists them if none is near."""
    choices = {choice.lower(): choice for choice in valid}
    nearest = get_close_matches(name.lower(), choices, n=1)
    if nearest:
        return f"Did you mean {choices[nearest[0]]!r}?"
    return f"Choose from: {', '.join(choices.values()) or '(none)'}."


def printable(text: str) -> str:
    """Text without control characters, so that a file's words cannot steer a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
