"""Read a file as text, whatever its encoding and line endings."""

import gzip
import io
import os
import unicodedata
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import charset_normalizer

from nornir_monplace.common.redaction import redact_passwords
from nornir_monplace.errors import InputError

MAX_FILE_BYTES = 512 * 2**20

_READ_BYTES = 2**20
# Characters in one chunk of `read_chunks`, before the rest of its last line.
_CHUNK_CHARACTERS = 2**22
# Bytes that decide whether a chunked file is UTF-16 or UTF-32. A multiple of 4.
_HEAD_BYTES = 4096

_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_NARROW_ENCODINGS = ["utf_8", "cp1252"]
_BINARY_SIGNATURES = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF",
}


def read_text(path: str | Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Windows-1252 text, and normalise line endings to `\\n`."""
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > max_bytes
            raw = b"" if too_large else _read_limited(file, max_bytes)
    except OSError as error:
        raise _build_read_error(path, error) from None
    if too_large or len(raw) > max_bytes:
        raise InputError(
            f"{path}: larger than the limit of {max_bytes // 2**20} MiB for this kind of file. "
            "Check that it is the right file, or split it."
        )
    _reject_binary(raw, path)
    return _normalise_text(raw.decode(_detect_encoding(raw), "replace"), path)


def read_chunks(path: str | Path) -> Iterator[str]:
    """As `read_text`, for a file of any size that may be gzipped. Chunks end at line endings."""
    try:
        with Path(path).open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            head = file.peek(_HEAD_BYTES)[:_HEAD_BYTES]
            _reject_binary(head, path)
            encoding = _detect_encoding(head)
            is_wide, line_count = encoding in _WIDE_ENCODINGS, 0
            # The first non-ASCII byte may be in any chunk. Latin-1 preserves it until then.
            with io.TextIOWrapper(file, encoding if is_wide else "latin-1", "replace") as stream:
                while chunk := stream.read(_CHUNK_CHARACTERS):
                    chunk += stream.readline(_CHUNK_CHARACTERS)
                    if not is_wide and not chunk.isascii():
                        data = chunk.encode("latin-1")
                        chunk = data.decode(_detect_encoding(data), "replace")
                    yield _normalise_text(chunk, path, line_count)
                    line_count += chunk.count("\n")
    except EOFError, zlib.error, gzip.BadGzipFile:
        raise InputError(f"{path}: the archive is damaged or truncated. Copy it again.") from None
    except OSError as error:
        raise _build_read_error(path, error) from None


def _detect_encoding(raw: bytes) -> str:
    """Return the supported encoding that fits `raw` best, or UTF-8 if none fits."""
    # Without this restriction, ASCII with terminal escapes can be taken for CJK text in UTF-16.
    encodings = _NARROW_ENCODINGS + (_WIDE_ENCODINGS if b"\0" in raw[:_HEAD_BYTES] else [])
    match = charset_normalizer.from_bytes(
        raw, cp_isolation=encodings, preemptive_behaviour=False
    ).best()
    return match.encoding if match is not None else "utf_8"


def _build_read_error(path: str | Path, error: OSError) -> InputError:
    # A path that cannot be opened may be a URL that was given to the wrong argument.
    return InputError(
        f"{redact_passwords(str(path))}: cannot be read ({error.strerror}). Check the path."
    )


def _read_limited(file: BinaryIO, max_bytes: int) -> bytes:
    """Read in blocks: a pipe has no size, and one large `read` allocates its whole argument."""
    blocks = iter(lambda: file.read(_READ_BYTES), b"")
    return b"".join(islice(blocks, max_bytes // _READ_BYTES + 1))


def _reject_binary(raw: bytes, path: str | Path) -> None:
    for signature, kind in _BINARY_SIGNATURES.items():
        if raw.startswith(signature):
            raise InputError(f"{path}: this is {kind}, not text. Save it as plain text or CSV.")


def _normalise_text(text: str, path: str | Path, line_offset: int = 0) -> str:
    text = text.rstrip("\0")
    if "\0" in text:
        line = line_offset + text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: a NUL byte, so this is not text. Save it as UTF-8.")
    text = unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")
