"""Opens a text file in whatever compression and encoding it was saved."""

import bz2
import codecs
import gzip
import io
import lzma
import re
from pathlib import Path
from typing import IO, Any

from tasks.sources.readers.part import Request

WESTERN_FALLBACK = "sslr-cp1252"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_BLOCK_BYTES = 1 << 22


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", errors="ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(WESTERN_FALLBACK, _as_western)


def open_text(path: Path, encoding: str, errors: str) -> IO[str]:
    """Every kind of line end reads as a newline."""
    return io.TextIOWrapper(_open_bytes(path), encoding=encoding, errors=errors, newline=None)


def detect_encoding(request: Request) -> tuple[str, str]:
    """The encoding and its error handler. A code page is a guess, so it comes with a warning."""
    with _open_bytes(request.path) as file:
        start = file.read(4096)
    marked = next((encoding for mark, encoding in _MARKS.items() if start.startswith(mark)), None)
    if marked not in (None, "utf-8-sig") or request.source.encoding:
        return marked or request.source.encoding or "utf-8", "strict"
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", "strict"
    sample = _first_block_not_utf8(request.path)
    if sample is None:
        return "utf-8-sig", "strict"
    page = None if marked else _code_page(sample, request.expected)
    request.findings.warn(
        f"{request.label} is not UTF-8, and was read as {page or 'cp1252'}. "
        "If names look garbled, set `encoding` for this file."
    )
    return page or "utf-8-sig", WESTERN_FALLBACK


def _open_bytes(path: Path) -> Any:
    with path.open("rb") as file:
        start = file.read(10)
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(path)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.open(path)
    return bz2.open(path) if start.startswith(b"BZh") and start.endswith(b"1AY&SY") else path.open("rb")


def _first_block_not_utf8(path: Path) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with _open_bytes(path) as file:
        while block := file.read(_BLOCK_BYTES):
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                return bytes(block)
    return None


def _code_page(sample: bytes, expected: frozenset[str]) -> str | None:
    """None for Western text, where accented letters stand alone among plain ones."""
    words = list(dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff]*", sample)))[:2000]
    foreign_names = [name for name in expected if not name.isascii()]
    for page in ["cp1252", "cp1250", "cp1254", "cp1257", *_CODE_PAGES] if foreign_names else []:
        text = sample[:100_000].decode(page, errors="replace").casefold()
        if any(name in text for name in foreign_names):
            return None if page == "cp1252" else page
    text = b" ".join(words).decode("utf-8", errors="surrogateescape")
    alone = len(re.findall("(?<![^\0-\x7f])[\udc80-\udcff]{1,2}(?![^\0-\x7f])", text))
    if alone >= len(re.findall("[^\0-\x7f]{3,}", text)):
        return None
    import charset_normalizer

    guess = charset_normalizer.from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else None
