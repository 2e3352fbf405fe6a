"""Text files as people and their programs save them: any encoding, any line end."""

import codecs
import logging
import os
import re
import unicodedata

from thermotile.errors import InputError
from thermotile.files.archives import locate, read_range, shown
from thermotile_store import urls

MAX_TEXT_BYTES = 64 * 2**20

log = logging.getLogger("thermotile")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_BINARY = {
    b"PK\x03\x04": "a spreadsheet workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF",
    b"II*\0": "a TIFF",
    b"MM\0*": "a TIFF",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"\x0e\x03\x13\x01": "an HDF4 file",
}
# Each code page with the letters that fill most of a word written in it.
_CODE_PAGES = {
    "cp1251": "\u043e\u0435\u0430\u0438\u043d\u0442\u0441\u0440\u0432\u043b\u043a\u043c\u0434",
    "cp1253": "\u03b1\u03bf\u03b9\u03b5\u03c4\u03c3\u03bd\u03b7\u03c5\u03c1\u03c2\u03ac\u03ad",
}
_DOUBLE_BYTE = ("cp932", "euc_kr", "gbk")
_ESCAPED_CP1252 = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}


def read_text(url: str | os.PathLike[str], limit: int = MAX_TEXT_BYTES) -> str:
    """Read the file at a path or URL, as `decode` gives it. `limit` is in bytes."""
    url = urls.normalise(url)
    name = urls.redact(url)
    try:
        fs, path = urls.filesystem(url)
        info = urls.retry(fs.info, path)
        if info.get("type") == "directory":
            raise InputError(f"{name} is a folder; name a file in it")
        size = info.get("size") or 0
        content = urls.retry(_read_some, url, limit + 1) if size <= limit else b""
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{name}: no such file") from None
    except PermissionError:
        raise InputError(f"{name}: permission to read it was denied") from None
    if max(size, len(content)) > limit:
        raise InputError(
            f"{name} is over the limit of {limit:,} bytes; check that it is the right file, and "
            "keep only the part that is needed"
        )
    return decode(content, name)


def start_of(url: str, size: int) -> str:
    """Read a file's first bytes in any encoding, well enough to find words in ASCII."""
    if not urls.exists(url):
        raise InputError(f"{shown(url)}: no such file")
    start = read_range(locate(url), 0, size).replace(b"\0", b"").replace(b"\xa0", b" ")
    return re.sub(r"\r\n?", "\n", start.decode("ascii", "ignore"))


def _read_some(url: str, count: int) -> bytes:
    if urls.is_local(url):
        with open(url, "rb") as file:
            return file.read(count)
    return urls.read_bytes(url)


def decode(content: bytes, name: str) -> str:
    """Decode text: no byte-order mark, NUL or no-break space, LF line ends, accents composed.

    UTF-8, UTF-16 and UTF-32 are recognised. A legacy code page is not marked in a file, so the
    likeliest is taken, with a warning; numbers and ASCII names read the same in all of them.
    """
    for magic, kind in _BINARY.items():
        if content.startswith(magic):
            raise InputError(f"{name} is {kind}, not text; save it as text or CSV")
    text = _decoded(content, name).replace("\ufeff", "").replace("\0", "").rstrip("\x1a")
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:4096])) > 8:
        raise InputError(f"{name} holds binary data, not text; save it as text or CSV")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return unicodedata.normalize("NFC", text)


def _decoded(content: bytes, name: str) -> str:
    if encoding := _wide_encoding(content):
        try:
            return content.decode(encoding)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{name} starts as {encoding.upper()}, but is damaged at byte {error.start:,}; "
                "save it again as UTF-8"
            ) from None
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        encoding = _code_page(content)
    log.warning("%s is not UTF-8; its other letters were read as %s", name, encoding)
    if encoding != "cp1252":
        return content.decode(encoding)
    # A UTF-8 file that was edited in a legacy program holds both kinds of letter.
    return content.decode("utf-8", "surrogateescape").translate(_ESCAPED_CP1252)


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content.rstrip(b"\0")[:512]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(content: bytes) -> str:
    """Western words have an accent here and there; in other scripts every byte is above 127."""
    words = re.findall(rb"[\x80-\xff]{3,}", content[:65536])
    if all(_decodes(word, "utf-8") for word in words):
        return "cp1252"
    sample = b"".join(words)
    shares = {
        page: sum(letter in common for letter in sample.decode(page)[1:]) / len(sample)
        for page, common in _CODE_PAGES.items()
        if _decodes(content, page)
    }
    if shares and max(shares.values()) >= 0.45:
        return max(shares, key=lambda page: shares[page])
    for page in _DOUBLE_BYTE:
        if _decodes(content, page) and _is_usual(content.decode(page), page):
            return page
    return max(shares, key=lambda page: shares[page], default="cp1252")


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _is_usual(text: str, page: str) -> bool:
    """The other double-byte pages decode as half-width kana in cp932, and as hanja in euc_kr."""
    unusual = {
        "cp932": "[\uff61-\uff9f]",
        "euc_kr": "[\u4e00-\u9fff\uf900-\ufaff]",
        "gbk": "[\u7648\u764b]",  # the bytes of °C and °F in the pages of one byte
    }
    return not re.search(unusual[page], text)
