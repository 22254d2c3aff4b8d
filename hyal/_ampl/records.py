"""The records of a .nl file, in its text form and its binary form.

A record is a one-letter key with fields, or fields alone. Fields are given as `struct` codes: "i" is a
whole number and "d" a real one. The format is that of D. M. Gay, "Writing .nl Files" (2005).
"""

import codecs
import re
import struct
from typing import Any

_COMMENT = re.compile(r"#[^\n]*")
_MARKS = ((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"), (codecs.BOM_UTF8, "utf-8-sig"))
_TRUNCATED = "the file ends too early, so it is truncated"
_SHOWN = 40  # characters of a damaged line


class Damaged(Exception):
    """What is wrong at the record that was read last."""


def decode(data: bytes) -> str:
    """Text in any of the encodings and line ends that editors save, with \\n between its lines."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


class TextRecords:
    """One record a line. Comments and blank lines are passed over."""

    def __init__(self, text: str) -> None:
        self._lines = _COMMENT.sub(" ", text).split("\n")
        self._next = 0
        self._rest = ""

    @property
    def place(self) -> str:
        return f"line {max(self._next, 1)}"

    def line(self) -> str:
        """The next line that is not blank, or "" at the end of the file."""
        lines = self._lines
        while self._next < len(lines):
            line = lines[self._next]
            self._next += 1
            if self._next == len(lines) and line[-1:].strip():  # 0.25 may have been cut to 0.2
                raise Damaged("the last line has no end, so the file may be truncated")
            if line := line.strip():
                return line
        return ""

    def key(self, required: bool = True) -> str:
        """The next record's key; or "" at the end of the file, where none is required."""
        line = self.line()
        if required and not line:
            raise Damaged(_TRUNCATED)
        self._rest = line[1:]
        return line[:1]

    def integer(self) -> int:
        """The only field after a key."""
        try:
            return int(self._rest)
        except ValueError:
            raise self._expected("i") from None

    def number(self, key: str) -> float:
        """The constant after the key n, s or l."""
        try:
            return float(self._rest)
        except ValueError:
            raise self._expected("d") from None

    def fields(self, codes: str) -> Any:
        """The fields after a key."""
        try:
            words = zip(codes, self._rest.split(), strict=True)
            return [int(word) if code == "i" else float(word) for code, word in words]
        except ValueError:
            raise self._expected(codes) from None

    def record(self, codes: str) -> Any:
        """The fields of the next record, which has no key."""
        self._rest = self.line()
        if not self._rest:
            raise Damaged(_TRUNCATED)
        return self.fields(codes)

    def skip(self, codes: str) -> None:
        """Pass over a record with no key. Pyomo writes some whole values as 1.0."""
        self.record("d" * len(codes))

    def named(self) -> tuple[int, int, str]:
        """Two whole numbers and a name, after a key."""
        words = self._rest.split(None, 2)
        self._rest = " ".join(words[:2])
        first, second = self.fields("ii")
        return first, second, "".join(words[2:])

    def _expected(self, codes: str) -> Damaged:
        wanted = ", then ".join("a whole number" if code == "i" else "a number" for code in codes)
        found = self._lines[self._next - 1].strip()[:_SHOWN]
        return Damaged(f"expected {wanted or 'nothing more'}, but the line is {found!r}")


class BinaryRecords:
    """Records laid end to end, from `start` on. `order` is "<" or ">", for the order of the bytes."""

    def __init__(self, data: bytes, start: int, order: str) -> None:
        self._data, self._order = data, order
        self._next = self._last = start

    @property
    def place(self) -> str:
        return f"byte {self._last}"

    def key(self, required: bool = True) -> str:
        """The next record's key; or "" at the end of the file, where none is required."""
        if not required and self._next == len(self._data):
            return ""
        return chr(self.record("B")[0])

    def integer(self) -> int:
        """The only field after a key."""
        return self.fields("i")[0]

    def number(self, key: str) -> float:
        """The constant after the key n, s or l."""
        return float(self.fields({"n": "d", "s": "h", "l": "i"}[key])[0])

    def fields(self, codes: str) -> Any:
        """The fields after a key."""
        layout = self._order + codes
        start, self._next = self._next, self._next + struct.calcsize(layout)
        if self._next > len(self._data):
            raise Damaged(_TRUNCATED)
        return struct.unpack_from(layout, self._data, start)

    def record(self, codes: str) -> Any:
        """The fields of the next record, which has no key."""
        self._last = self._next
        return self.fields(codes)

    skip = record

    def named(self) -> tuple[int, int, str]:
        """Two whole numbers and a name, after a key."""
        first, second, length = self.fields("iii")
        if length < 0:
            raise Damaged("a name has a negative length")
        return first, second, self.fields(f"{length}s")[0].decode("utf-8", "replace")


Records = TextRecords | BinaryRecords
