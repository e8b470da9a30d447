"""From bytes to text, whatever the encoding and the line ends."""

import codecs
import io
import re
import unicodedata
from contextlib import suppress

from charset_normalizer import from_bytes

from cosim.common.errors import InputError
from cosim.inputs.files.notes import Notes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950"]
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    for zeros, others, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 > others.count(0):
            return encoding
    return None


def _code_page(data: bytes) -> str:
    """The likeliest code page. Detection is weak on a few words, so lone accents mean Western Europe."""
    if not re.search(rb"[\x80-\xff]{3}", data):
        return "cp1252"
    if not re.search(rb"[\x80-\xa7\xa9-\xb7\xb9-\xbf]", data):  # whole words, of Cyrillic letters only
        return "cp1251"
    lines = b"\n".join(line for line in data[:5_000_000].splitlines() if not line.isascii())
    best = from_bytes(lines[:100_000], cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _unmarked(data: bytes, notes: Notes) -> str:
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8-sig")  # a mark left in would double the memory of the whole text
    text = data.decode("utf-8", errors="surrogateescape")
    stray = len(_STRAY_BYTE.findall(text))
    if len(re.findall("[\x80-\ud7ff\ue000-\U0010ffff]", text)) >= stray:
        notes.add(f"{stray} byte(s) are not UTF-8, and were read as cp1252.")
        return _STRAY_BYTE.sub(lambda found: bytes([ord(found[0]) - 0xDC00]).decode("cp1252", "replace"), text)
    encoding = _code_page(data)
    notes.add(f"this is not UTF-8, and was read as {encoding}. If names look wrong, set encoding or save it as UTF-8.")
    return data.decode(encoding, errors="replace")


def decode(data: bytes, notes: Notes, encoding: str | None = None) -> str:
    """The text, with ``\\n`` for every line end."""
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding) if encoding else _unmarked(data, notes)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"this cannot be read as {encoding}: {error}.") from error
    head = text[:4000]
    if len(re.findall("[\x00-\x08\x0e-\x19]", head)) > 2 + len(head) / 20:
        raise InputError("this is a binary file of an unknown kind. Text, xlsx and .mat files can be read.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True) if "\r" in text else text


def folded(name: str) -> str:
    """A name without the differences that people do not see or mean: case, spacing and composed accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def words(name: str) -> list[str]:
    """The runs of letters and digits in a header."""
    return re.findall(r"[^\W_]+", folded(name))
