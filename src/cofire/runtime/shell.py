"""Words of a command that we suggest, quoted for the shell that the user will paste them into."""

import re
import shlex
import sys
from collections.abc import Iterable


def quote(word: str) -> str:
    if sys.platform != "win32":
        return shlex.quote(word)
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # Both cmd and PowerShell take double quotes. Backslashes count only in front of one.
    return '"' + re.sub(r'(\\*)("|\Z)', lambda at: at[1] * 2 + at[2] * 2, word) + '"'


def join(words: Iterable[str]) -> str:
    """In ``cofire VERB FILE``, a file that begins with a dash would be taken for a flag."""
    words = list(words)
    if words[:1] == ["cofire"] and words[2:] and words[2].startswith("-"):
        words[2] = f"./{words[2]}"
    return " ".join(map(quote, words))
