"""Reading text files in the encodings that people really save them in."""

import codecs
from contextlib import nullcontext
from pathlib import Path

from hpcshape.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: Path, max_bytes: int) -> None:
    try:
        with path.open("rb") if path.is_file() or not path.exists() else nullcontext() as file:
            size = path.stat().st_size
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({cause}); check the path") from None
    if file is None:
        raise InputError(f"{path}: this is not a file; give the path of the file itself")
    if size > max_bytes:
        raise InputError(
            f"{path}: larger than the limit of {max_bytes:,} bytes; is it the right file?"
        )


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with plain line ends."""
    check_file(path, max_bytes)
    data = path.read_bytes()
    text = _decode(data)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file; is it the right file?")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if data[start::2].count(0) > len(data) / 4:
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
