"""The bytes of a text file that may be compressed, or saved in UTF-16 or UTF-32."""

import codecs
import gzip
import io
import zlib
from typing import Any

_CHUNK = 1 << 20
_OTHER_ARCHIVES = {b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"PK\x03\x04": "zip", b"(\xb5/\xfd": "zstd"}


def read_text(file: Any, limit: int) -> bytes:
    """The content of an open file, in an encoding that extends ASCII, up to `limit` bytes."""
    content = _read_up_to(file, limit)
    if content.startswith(b"\x1f\x8b"):
        content = _decompressed(content, limit)
    for magic, archive in _OTHER_ARCHIVES.items():
        if content.startswith(magic):
            raise ValueError(f"the file is compressed with {archive}; unpack it, or use gzip")
    encoding = _wide_encoding(content)
    if encoding is None and content.isascii():
        return content
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            line = content[: error.start].decode(encoding, "replace").count("\n") + 1
            raise ValueError(f"line {line}: the text is not valid {encoding}") from None
        return content.replace(b"\xa0", b" ")
    # Text copied from a web page has no-break spaces.
    return text.replace("\xa0", " ").encode()


def _read_up_to(file: Any, limit: int, into: io.BytesIO | None = None) -> bytes:
    content = io.BytesIO() if into is None else into
    read = getattr(file, "read1", file.read)
    while chunk := read(_CHUNK):
        content.write(chunk.encode() if isinstance(chunk, str) else chunk)
        if content.tell() > limit:
            raise ValueError(f"the text is longer than max_bytes, which is {limit:,}")
    return content.getvalue()


def _decompressed(packed: bytes, limit: int) -> bytes:
    content = io.BytesIO()
    try:
        return _read_up_to(gzip.GzipFile(fileobj=io.BytesIO(packed)), limit, content)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        line = content.getvalue().count(b"\n") + 1
        raise ValueError(f"line {line}: the gzip data is truncated or damaged: {error}") from None


def _wide_encoding(content: bytes) -> str | None:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a byte-order mark, the zero bytes of the first ASCII characters tell.
    if content[1:4:2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if content[0:4:2] == b"\0\0" else None
