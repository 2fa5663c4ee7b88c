"""From text to cells, and from cells to numbers: encodings, separators and decimal marks."""

import codecs
import csv
import math
import re
from collections.abc import Iterable, Iterator

Row = tuple[str, list[str]]  # where it is ("line 3"), and its cells

SNIFFED = 200  # bytes in which UTF-16 without a mark shows its zeros
SAMPLE_LINES, SAMPLE_WIDTH = 12, 1000  # the text on which each separator is tried: enough to tell

_REAL = r"(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?"
_PAIR = re.compile(r"\( *([-+]?[\d.]+(?:[eE][-+]?\d+)?) *, *([-+]?[\d.]+(?:[eE][-+]?\d+)?) *\)")
_SIGN_APART = re.compile(rf" ?([-+]) (?={_REAL} ?\*?[ijI]|[ijI]\b)")
_PART_APART = re.compile(rf"(?<=[\d.]) (?=[-+]{_REAL}[ij])")
_COMMENT = re.compile(r"%|//|#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])")  # not a spreadsheet's #DIV/0!
_SPELLINGS = {
    **{"im": "j", "i": "j", "jnf": "inf", "*j": "j", " j": "j", "d": "e", "_": "?"},
    **{"\u2212": "-", "\u2013": "-", " +": "+", " -": "-", "+ ": "+", "- ": "-", "+-": "-"},
}
_GROUPED = {  # 1,234,567 or 1.234.567, by decimal mark
    mark: re.compile(rf"(?<![\d.,])[1-9]\d{{0,2}}(?:[{other}'\u2019]\d{{3}})+(?![\de{other}])")
    for mark, other in (".,", ",.")
}


def decode(data: bytes) -> str:
    """Decode by byte-order mark. Without one, a wrong code page can only garble the labels."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:SNIFFED]:
        encoding = (
            "utf-16-be" if data[:SNIFFED:2].count(0) > data[1:SNIFFED:2].count(0) else "utf-16-le"
        )
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if re.search("[\0-\x08]", text):
        raise ValueError("it is in no format that can be read: save it as .npy, .mat or .csv")
    return text


def numbers(cells: list[str], decimal: str) -> list[complex | None]:
    """Read a row of cells, giving None for each that is not a number."""
    text = "\0".join(cells).lower()
    text = re.sub(r"[\xa0\u202f\u2009](?=\d{3}(?!\d))", "'", text) if not text.isascii() else text
    text = " ".join(text.split())
    for spelling, plain in _SPELLINGS.items():
        text = text.replace(spelling, plain)
    if any(mark in text for mark in ",.'\u2019" if mark != decimal):
        text = _GROUPED[decimal].sub(lambda match: re.sub(r"\D", "", match[0]), text)
    if decimal == ",":
        text = text.replace(".", "?").replace(",", ".")
    if "(" in text:  # (1.5) is an accountant's -1.5, but Python would read 1.5
        text = re.sub(r"\([^j()]*\)", "?", text)
    words = text.split("\0")
    try:
        return list(map(complex, words))
    except ValueError:
        return [_number(word) for word in words]


def _number(word: str) -> complex | None:
    try:
        return complex(word)
    except ValueError:
        return None


def numeric_cells(cells: list[str]) -> list[str]:
    """Return the cells that are numbers under either decimal mark; none if most are words."""
    both = zip(cells, numbers(cells, "."), numbers(cells, ","), strict=False)
    found = [cell for cell, point, comma in both if point is not None or comma is not None]
    return found if 2 * len(found) > sum(map(bool, cells)) else []


def find_decimal(rows: Iterable[Row], usual: str) -> str:
    """Return the decimal mark of the first number that can be read in only one way."""
    doubt = ""
    for where, cells in rows:
        if not any("." in cell or "," in cell for cell in cells) or not numeric_cells(cells):
            continue
        for cell, point, comma in zip(cells, numbers(cells, "."), numbers(cells, ","), strict=True):
            if (point is None) != (comma is None):
                return "." if comma is None else ","
            if not doubt and point is not None and {".": ",", ",": "."}[usual] in cell:
                doubt = f"{where}: the mark in {cell!r} may be decimal or may group thousands"
    if doubt:
        raise ValueError(f"{doubt}; name the decimal mark with decimal='.' or ',' (--decimal)")
    return usual


class TextTable:
    """Delimited text as rows of cells; it can be gone through more than once."""

    def __init__(self, text: str, decimal: str | None) -> None:
        lines = enumerate(_unbracket(text).split("\n"), 1)
        self.lines = [
            (f"line {k}", _PAIR.sub(r"\1+\2j", line) if "," in line and ";" not in line else line)
            for k, line in lines
            if line.strip() and not _COMMENT.match(line.lstrip())
        ]
        step = math.ceil(len(self.lines) / SAMPLE_LINES) or 1
        sample = [line[:SAMPLE_WIDTH] for _, line in self.lines[::-step]]
        # "1.  -2.j" is one number as NumPy prints it, else two; a "1.  +2.j" shows which.
        self.apart = any(re.search(rf"[\d.] +\+{_REAL}[ij]", line) for line in sample)

        def merit(separator: str) -> int:
            rows = (self._split(line, separator) for line in sample)
            return sum(len(re.findall(r"\d", "".join(numeric_cells(row)))) for row in rows)

        candidates = "\t;| ," if decimal == "," else "\t;,| "
        present = [s for s in candidates if s == " " or any(s in line for line in sample)]
        self.separator = max(present, key=merit)

    def _split(self, line: str, separator: str) -> list[str]:
        line = line.partition(" #")[0].partition(" %")[0]
        if separator == " ":
            line = " ".join(line.rstrip(" ;").split())
            line = _SIGN_APART.sub(r"\1", line) if "+ " in line or "- " in line else line
            line = _PART_APART.sub("", line) if self.apart else line
        elif separator != ";":
            line = line.rstrip(" ;")
        if '"' in line:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            cells = line.split(separator)
        return [cell.strip().strip("'") for cell in cells]

    def __iter__(self) -> Iterator[Row]:
        return ((where, self._split(line, self.separator)) for where, line in self.lines)


def _unbracket(text: str) -> str:
    """Give each row of a literal, ``[[1, 2], [3, 4]]`` or ``R = [1 2; 3 4]``, a bare line."""
    if re.match(r"\s*(\w+ *= *)?([\w.]+\()?\[\s*\[(?!\s*\[)", text):
        return "\n".join(row.replace("\n", " ") for row in re.findall(r"\[([^][]*)\]", text))
    if match := re.fullmatch(r"\s*(?:\w+ *= *)?\w*\[([^][]*)\][;\s]*", text):
        return match[1].replace(";", "\n")
    return text
