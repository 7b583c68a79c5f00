"""Turns a file's bytes into plain text, however an editor or an instrument has saved them.

Every config, log and measured spectrum is read in two steps:

1. `read_text` finds the encoding and decodes the file. It refuses one that is too large or is not
   text.
2. `tidy` for a config, or `table_lines` for a table, makes the line ends uniform, and replaces
   typographic characters, such as curly quotes and the Unicode minus, by plain ones.

Neither step may add or remove a line, because later messages cite lines by their numbers. The
signatures and the byte-order marks are fixed by their formats. The test for a binary file, with its
three constants, and the guess of an encoding without a mark are heuristics, and may be tuned: they
decide which files are accepted. _REPLACEMENTS may grow, but users' files depend on its entries.
"""

import codecs
import re
from pathlib import Path

from coagsurvey.core import limits
from coagsurvey.core.errors import InputError

# The bytes with which files of some other kinds begin.
_HDF5_SIGNATURE = b"\x89HDF"
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # zip (as in .xlsx), and .xls

# UTF-32's little-endian mark begins with UTF-16's, so it must be tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# Control characters that text does not have. About a tenth of random bytes are among them, and
# more of the bytes of binary numbers.
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
# A file is binary if they exceed both this share of a sample and this number.
_MOST_CONTROL_SHARE = 0.02
_MOST_CONTROL_COUNT = 2
_SAMPLE_LENGTH = 1 << 15  # the characters that are sampled at each end of a file

# What word processors and web pages put in place of plain characters, with the plain ones.
_REPLACEMENTS = (
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")  # the minus sign, hyphens and dashes
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")  # no-break, thin and wide spaces
    | dict.fromkeys("\u0085\u2028\u2029\f", " ")  # unusual line and page breaks
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\ufeff\u200b\x1a", "")  # byte-order mark, zero-width space, DOS end of file
    | {"\u2044": "/"}  # the fraction slash
)

# A line whose comment seems to be meant as a unit, as in `number: 1e5 #/cm3`.
_COMMENTED_UNIT = re.compile(
    r"""(?:[^#'"]|'[^']*'|"[^"]*")*+"""  # all up to the first # outside quotes,
    r"(?<=[\d.][ \t])"  # which must follow a number and a space,
    r"(# ?(?:/ ?\w|c?m(?:\^?-3|⁻³))[^,\]}]{0,12})"  # and go on like #/cm3 or # cm-3
)


def is_hdf5(path: Path) -> bool:
    """Return whether the path is a readable file that begins as an HDF5 file does."""
    try:
        if not path.is_file():  # a pipe can be read only once, so it must not be touched here
            return False
        with path.open("rb") as file:
            return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    except (OSError, ValueError):
        return False


def read_text(path: Path, kind: str = "config", most: int = limits.CONFIG_BYTES) -> str:
    """Return a file's decoded text. Raise InputError if it is unreadable, too large or not text.

    Args:
        path: The file.
        kind: What messages call the file, such as "config" or "log".
        most: The largest size allowed, in bytes.
    """
    try:
        with path.open("rb") as file:
            content = file.read(most + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot read the {kind} {path}: {cause}.") from None
    if content.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(f"{path} is a workbook or an archive. Save the {kind} as text.")
    if content.startswith(_HDF5_SIGNATURE):
        raise InputError(f"{path} is an HDF5 file, not a {kind}. Check the name of the file.")
    if len(content) > most:
        raise InputError(
            f"{path} is larger than the limit of {most >> 20} MiB for a {kind}. "
            "Keep only the part that you need."
        )

    try:
        text = _decode(content)
    except UnicodeError as error:
        if content.startswith(tuple(_BYTE_ORDER_MARKS)):
            raise InputError(
                f"{path} is not text in a known encoding ({error}). Save it as UTF-8."
            ) from None
        text = None
    if text is None or _is_binary(text):
        raise InputError(f"{path} is a binary file. Export the {kind} as text.")
    return text


def _decode(content: bytes) -> str:
    """Decode by the byte-order mark, or else as UTF-16, UTF-8 or Windows-1252, whichever fits."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding)

    # In UTF-16 an ASCII character has one zero byte, whose position shows the byte order.
    zeros_at_even = content[::2].count(0)
    zeros_at_odd = content[1::2].count(0)
    if max(zeros_at_even, zeros_at_odd) > len(content) / 4:  # over half of the two-byte characters
        return content.decode("utf-16-be" if zeros_at_even > zeros_at_odd else "utf-16-le")

    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # The file is in some code page. A wrong guess does no harm: outside comments, a garbled
        # word is unknown, and so is refused later.
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _is_binary(text: str) -> bool:
    """Return whether the two ends of the text are full of control characters."""
    body = text.rstrip("\0") or text  # a crash can leave zeros at the end of a text file
    head = body[:_SAMPLE_LENGTH]
    tail = body[_SAMPLE_LENGTH:][-_SAMPLE_LENGTH:]
    sample = head + tail
    control_count = len(_CONTROL_CHARACTER.findall(sample))
    return control_count > max(_MOST_CONTROL_SHARE * len(sample), _MOST_CONTROL_COUNT)


def _plain_lines(text: str) -> list[str]:
    """Return the lines of the text, with typographic characters replaced by plain ones."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    for typographic, plain in _REPLACEMENTS.items():  # ten times as fast as str.translate
        text = text.replace(typographic, plain)
    return text.split("\n")


def table_lines(path: Path, text: str) -> list[str]:
    """Return the lines of a table in plain characters. Raise InputError if one is too long."""
    lines = _plain_lines(text)
    longest = max(lines, key=len)
    if len(longest) > limits.CSV_LINE:
        raise InputError(
            f"{path}, line {lines.index(longest) + 1}: this is longer than the limit of "
            f"{limits.CSV_LINE:,} characters for one line. "
            "Check that it is a text file, with a line for each row."
        )
    return lines


def tidy(text: str, source: str) -> str:
    """Return a config's text in plain characters, with its tabs replaced by spaces.

    A tab in a line's indentation is refused, because the line's meaning in YAML would depend on
    the tab's width. `source` is what the message calls the text.
    """
    lines = _plain_lines(text)
    for number, line in enumerate(lines, 1):
        content = line.lstrip(" \t")
        indentation = line[: len(line) - len(content)]
        if "\t" in indentation and content and not content.startswith("#"):
            raise InputError(f"{source}, line {number}: a tab indents this line. Use spaces.")
    return "\n".join(lines).replace("\t", " ")


def units_in_comments(text: str, source: str) -> list[str]:
    """Return a warning for each line such as `number: 1e5 #/cm3`, whose unit YAML never sees."""
    warnings = []
    for number, line in enumerate(_plain_lines(text), 1):
        match = _COMMENTED_UNIT.match(line)
        if match:
            warnings.append(
                f"{source}, line {number}: YAML takes {match[1]!r} for the start of a comment, and "
                "not for a unit. Leave out the #, or put the value in quotes."
            )
    return warnings
