"""Text from and for people: decoding it, answering a misspelt word, lists and tables."""

from __future__ import annotations

import codecs
import difflib
from collections.abc import Iterable, Sequence

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp850",
    "mac-roman",
    "cp932",
    "gbk",
    "cp949",
)


def decode(content: bytes, expected: Sequence[str] = ()) -> str:
    """The text of a file, with `\\n` line ends and no byte-order mark.

    A file that is not Unicode does not say which code page it uses. It is read in the one that
    spells the most `expected` words, and in Windows-1252 where that decides nothing.
    """
    text = content.decode(_encoding(content, expected), errors="replace")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def _encoding(content: bytes, expected: Sequence[str]) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    text = content.decode("utf-8", errors="replace")
    # A stray byte does not make UTF-8 another encoding.
    if 2 * text.count("\ufffd") <= len(text) - len(text.encode("ascii", errors="ignore")):
        return "utf-8"
    return max(_CODE_PAGES, key=lambda page: _spelt(content[:65536], page, expected))


def _spelt(content: bytes, encoding: str, words: Sequence[str]) -> int:
    text = content.decode(encoding, errors="replace").casefold()
    return sum(word.casefold() in text for word in words)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` most likely stands for."""
    folded = {each.casefold(): each for each in known}
    close = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def suggest(word: str, known: Sequence[str], label: str) -> str:
    """The sentences that follow "`word` is unknown": the nearest known word, then all of them."""
    close = nearest(word, known, cutoff=0.5)
    guess = f"Did you mean `{close}`? " if close else ""
    return f"{guess}The {label} are {quoted(known)}."


def quoted(words: Sequence[object]) -> str:
    return listed([f"`{word}`" for word in words], most=20)


def listed(items: Sequence[object], most: int = 5) -> str:
    """`a, b and c`, or `a, b and 7 more`."""
    words = [str(item) for item in items[:most]]
    if len(items) > most:
        words.append(f"{len(items) - most:,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def on_lines(lines: Sequence[object]) -> str:
    return f"line{'' if len(lines) == 1 else 's'} {listed(lines)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(value: object, most: int = 60) -> str:
    text = " ".join(str(value).split())
    return text if len(text) <= most else text[: most - 1] + "…"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows as lines of equal width, with the first column on the left and the rest on the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in rows
    ]
