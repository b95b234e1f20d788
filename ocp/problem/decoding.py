"""Files as editors and spreadsheets save them, turned into text."""

import codecs
from pathlib import Path

from ocp.errors import InputError

# UTF-32's marks come first, because one of them starts with one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = "it is not a plain text file. Save it as text, or as CSV from a spreadsheet, in UTF-8."


def read_file(path: Path, megabytes: int) -> str:
    """The text of a file of at most that size."""
    return decoded(read_bytes(path, megabytes))


def read_bytes(path: Path, megabytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(megabytes * 2**20 + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"it cannot be read ({reason}). Check its name and its folder.") from None
    if len(content) > megabytes * 2**20:
        raise InputError(f"it is larger than the limit of {megabytes} MB. Make it smaller.")
    return content


def decoded(content: bytes) -> str:
    """The text, with every line ended by a line feed."""
    text = _decode(content).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(_NOT_TEXT)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str:
    encodings = [name for mark, name in _MARKS.items() if content.startswith(mark)][:1]
    # UTF-16 without its mark: every other byte of Latin text is 0.
    if not encodings and content.count(0) > len(content) / 4:
        encodings = ["utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError(_NOT_TEXT)
