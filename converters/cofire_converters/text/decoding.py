"""The one decoder for text files, however they were saved."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from cofire_converters import limits
from cofire_converters.errors import ConversionError, reading

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY_ENCODING = "cp1252"


def read_text(path: str | os.PathLike[str], *, max_bytes: int = limits.MAX_TEXT_BYTES) -> str:
    """The text of a file, without byte-order mark and with every line end made a newline.

    UTF-8, UTF-16 and UTF-32 are recognised; anything else is read as Windows-1252.
    """
    return read_text_and_encoding(Path(path), max_bytes)[0]


def read_text_and_encoding(path: Path, max_bytes: int) -> tuple[str, str]:
    """What `read_text` returns, and the encoding that it chose."""
    with reading(path, "a text file"):
        if path.is_dir():
            raise ConversionError(f"{path}: is a folder. Give the path of a text file.")
        limits.check_count(path, path.stat().st_size, max_bytes, "bytes of text")
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)  # a pipe has no size to check beforehand
        limits.check_count(path, len(raw), max_bytes, "bytes of text")
        encoding = _unicode_encoding(raw)
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            if encoding != "utf-8":
                raise
            encoding = LEGACY_ENCODING
            text = _decode_legacy(raw)
    text = text.replace("\ufeff", "").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if "\r" in text:
        text = re.sub("\r+\n", "\n", text).replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ConversionError(
            f"{path}, line {line}: holds binary data, not text. Save it as plain text or CSV."
        )
    return text, encoding


def encoding_notices(path: Path, encoding: str) -> list[str]:
    """What to tell the user if a file's code page had to be guessed."""
    if encoding != LEGACY_ENCODING:
        return []
    return [
        f"{path.name} is not Unicode and was read as Windows-1252. "
        "If letters look wrong, save it as UTF-8."
    ]


def _decode_legacy(raw: bytes) -> str:
    """Windows-1252, except where bytes are valid UTF-8, as after pasting from another file."""
    if b"\0" in raw:  # about to be refused as binary; going byte by byte would only be slow
        return raw.decode("latin-1")
    return re.sub(
        "[\udc80-\udcff]",
        lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode(LEGACY_ENCODING, errors="replace"),
        raw.decode(errors="surrogateescape"),
    )


def _unicode_encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of mostly ASCII text.
    even, odd = raw[0:400:2], raw[1:400:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return "utf-8"


def normal_name(name: object) -> str:
    """A name or label without its case and punctuation: `Start Time` gives `start_time`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", str(name)).casefold()).strip("_")


def natural_order(name: object) -> list[tuple[int, int, str]]:
    """A sort key under which TT2 comes before TT10."""
    return [
        (0, int(part), "") if part.isdecimal() and len(part) < 30 else (1, 0, part)
        for part in re.split(r"(\d+)", str(name).casefold())
    ]


def visible_files(folder: Path) -> list[Path]:
    """The files of a folder in natural order, without hidden ones such as macOS's `._name`."""
    files = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted((path for path in files if path.is_file()), key=natural_order)


def files_ending(source: Path, *endings: str) -> list[Path]:
    """The files with these endings in a folder, or `source` itself if it is such a file."""
    files = visible_files(source) if source.is_dir() else [source]
    return [file for file in files if file.suffix.casefold() in endings]


def header_text(raw: bytes) -> str:
    """The text in a fixed-size field of a binary header, which ends at its first zero."""
    raw = raw.split(b"\0")[0]
    try:
        return raw.decode().strip()
    except UnicodeDecodeError:
        return raw.decode(LEGACY_ENCODING, errors="replace").strip()


def tetrode_in(name: str) -> str | None:
    """The tetrode in a name such as `R050-TT01_3`, `mouse_T01c` or `tetrode 1`, as `TT1`."""
    numbers = re.findall(
        r"(?<![a-z])(?:tetrode|tet|tt|(?<!\d)t|sc)[ _-]?(\d{1,4})(?!\d)", name, re.I
    )
    return f"TT{int(numbers[-1])}" if numbers else None
