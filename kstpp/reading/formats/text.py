"""From bytes to text."""

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

from kstpp.errors import KstppError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
SAVE_AS = "Save the events as CSV, xlsx, Parquet, GeoJSON or GeoPackage."
_HEAD = 1 << 16


def _as_latin(error: UnicodeError) -> tuple[str, int]:
    """Stray bytes are most often Western letters. Unlike one replacement sign, these keep different names apart."""
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("latin-1"), error.end


codecs.register_error("kstpp-latin", _as_latin)


class Text(NamedTuple):
    text: str
    """With line feeds for line ends."""
    notices: tuple[str, ...]
    guessed: bool
    """Whether it is in a code page that nothing names."""


def decode(content: bytes, place: str, encoding: str | None = None, code_page: str = "cp1252") -> Text:
    """`code_page` stands in if no `encoding` is given or marked, and the content is not Unicode.

    Code pages agree on digits and signs, so a wrong guess can garble a name but never change an event.
    """
    notices, guessed = [], False
    known = next((name for mark, name in _MARKS if content.startswith(mark)), None) or encoding or _utf16(content)
    try:
        text = content.decode(known or "utf-8")
    except UnicodeError:
        if known not in (None, "utf-8"):
            raise KstppError(f"{place}: not valid {known}. Save it again, or pass --encoding.") from None
        text = content.decode("utf-8", "replace")
        if known or 2 * text.count("\ufffd") < len(text) - len(text.encode("ascii", "ignore")) - 1:
            known = "utf-8"
        else:
            known, guessed = code_page, True
        text = content.decode(known, "kstpp-latin")
        notices.append(f"Not all of the file is UTF-8; it was read as {known}. If names look wrong, pass --encoding.")
    if _is_binary(text):
        raise KstppError(f"{place}: an unknown binary file, not a kind of file that kstpp reads. {SAVE_AS}")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a\0\n ")
    if text.startswith("```"):
        text = re.sub(r"(?m)^```\w*$", "", text).rstrip("\n")
    if not text.strip():
        raise KstppError(f"{place}: the file is empty. Export it again.")
    return Text(text, tuple(notices), guessed)


def is_preformatted(start: bytes) -> bool:
    return bool(re.match(rb"(?is)\s*(?:<(?:!doctype html|html).*)?<pre\b", start))


def _is_binary(text: str) -> bool:
    head = text[:_HEAD].rstrip("\x1a\0\n ")
    return len(re.findall(r"[\x01-\x08\x0e-\x1a]", head)) > len(head) / 100 or head.count("\0") > len(head) / 10


def _utf16(content: bytes) -> str | None:
    """Without its mark, UTF-16 shows in the zero byte of every ASCII letter."""
    even, odd = (content[offset:2000:2] for offset in (0, 1))
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def other_code_pages(content: bytes) -> Iterator[str]:
    """What to try if the names make no sense in the Western one."""
    from charset_normalizer import from_bytes

    guess = from_bytes(content[:_HEAD]).best()
    if guess is not None and "0,a\n".encode(guess.encoding) == b"0,a\n":
        yield guess.encoding
    yield from ("cp1251", "gbk", "cp932")
