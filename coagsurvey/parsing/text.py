"""Turns a file's bytes into plain text, however an editor saved them."""

import codecs
import re
from pathlib import Path

from coagsurvey.core import limits
from coagsurvey.core.errors import InputError

_HDF5 = b"\x89HDF"
_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A ninth of random bytes are such characters, and more of those of binary numbers.
_CONTROL, _MOST_CONTROL, _SAMPLE = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]"), 0.02, 1 << 15
# What word processors and web pages put in place of the plain characters.
_PLAIN = (
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000\u0085\u2028\u2029\f", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
    | {"\u2044": "/"}
)
# The first # outside quotes, if it follows a number and starts a unit.
_COMMENTED_UNIT = re.compile(
    r"""(?:[^#'"]|'[^']*'|"[^"]*")*+(?<=[\d.][ \t])(# ?(?:/ ?\w|c?m(?:\^?-3|⁻³))[^,\]}]{0,12})"""
)


def is_hdf5(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(len(_HDF5)) == _HDF5
    except (OSError, ValueError):
        return False


def read_text(path: Path, kind: str = "config", most: int = limits.CONFIG_BYTES) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(most + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot read the {kind} {path}: {cause}") from None
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive: save the {kind} as text")
    if content.startswith(_HDF5):
        raise InputError(f"{path} is an HDF5 file, not a {kind}")
    if len(content) > most:
        raise InputError(f"{path} is larger than the limit of {most >> 20} MiB for a {kind}")
    try:
        text = _decode(content)
    except UnicodeError as error:
        if content.startswith(tuple(mark for mark, _ in _MARKS)):
            raise InputError(f"{path} is not text in a known encoding ({error})") from None
        text = None
    if text is None or _is_binary(text):
        raise InputError(f"{path} is a binary file, and no text: export the {kind} as text")
    return text


def _is_binary(text: str) -> bool:
    """Return whether the text is full of control characters. A crash can leave zeros at its end."""
    body = text.rstrip("\0") or text
    sample = body[:_SAMPLE] + body[_SAMPLE:][-_SAMPLE:]
    return len(_CONTROL.findall(sample)) > max(_MOST_CONTROL * len(sample), 2)


def table_lines(path: Path, text: str) -> list[str]:
    """Return the lines of a table, in plain characters."""
    lines = plain_text(text).split("\n")
    longest = max(lines, key=len)
    if len(longest) > limits.CSV_LINE:
        raise InputError(
            f"{path}, line {lines.index(longest) + 1}: longer than the limit of "
            f"{limits.CSV_LINE:,} characters for one line"
        )
    return lines


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    even, odd = content[::2].count(0), content[1::2].count(0)
    if max(even, odd) > len(content) / 4:  # UTF-16 with no mark: most characters have a zero byte
        return content.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Some code page. A wrong guess is refused: outside comments, the words must be known ones.
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def plain_text(text: str) -> str:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    for fancy, plain in _PLAIN.items():  # ten times as fast as str.translate
        text = text.replace(fancy, plain)
    return text


def tidy(text: str, source: str) -> str:
    """Plain punctuation and line ends. Tabs are refused where their width would decide."""
    lines = plain_text(text).split("\n")
    for number, line in enumerate(lines, 1):
        content = line.lstrip(" \t")
        if "\t" in line[: len(line) - len(content)] and content and content[0] != "#":
            raise InputError(f"{source}, line {number}: a tab indents this line; use spaces")
    return "\n".join(lines).replace("\t", " ")


def units_in_comments(text: str, source: str) -> list[str]:
    """A warning for each line such as `number: 1e5 #/cm3`, whose unit YAML never sees."""
    found = (_COMMENTED_UNIT.match(line) for line in plain_text(text).split("\n"))
    return [
        f"{source}, line {number}: YAML takes {unit[1]!r} for the start of a comment, and not for "
        "a unit: leave out the #, or put the value in quotes"
        for number, unit in enumerate(found, 1)
        if unit
    ]
