"""From a file's bytes to its text."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from linkdrift.model.errors import InputError, LimitError

# A table takes about ten times its text in memory while it is read.
MAX_BYTES = 512 * 2**20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive: save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"RRD\0": "an RRD database: export it with `rrdtool dump`, `fetch` or `xport`",
    b"PAR1": "a Parquet file: export it as CSV",
    b"%PDF": "a PDF: export the data as CSV",
    b"\xfd7zXZ": "compressed with xz: unpack it, or use gzip",
    b"BZh9": "compressed with bzip2: unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it, or use gzip",
}
_DECLARED = re.compile(rb"""<\?xml[^>]{0,100}encoding=["']([\w-]+)""")
# Western text has an accent here and there. A run of such bytes is another script, in an encoding that cannot be told.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){3}")


def read_text(path: Path | str, encoding: str | None = None) -> str:
    """A file's text, whatever its encoding and line ends, and gzipped or not."""
    data = _unpacked(Path(path))
    for signature, what in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {what}")
    text = _decoded(data, encoding, path)
    if "\0" in text:
        raise InputError(f"{path} is not a text file: it has zero bytes")
    # Joined files carry a byte-order mark each.
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    return _unfenced(text)


def _unpacked(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if data.startswith(b"\x1f\x8b") and len(data) <= MAX_BYTES:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is a damaged or cut-off gzip file") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a file name") from None
    if len(data) > MAX_BYTES:
        raise LimitError(f"{path} holds more than {MAX_BYTES // 2**20} MiB of text: split it")
    return data


def _decoded(data: bytes, encoding: str | None, path: Path | str) -> str:
    encoding = encoding or _evident_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}: use a name such as cp1252, cp932 or utf-16") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding:
            raise InputError(f"{path}, line {line}: the text is not valid {encoding}") from None
    if b"\0" not in data and _OTHER_SCRIPT.search(data):
        raise InputError(
            f"{path}, line {line}: the text is neither UTF-8 nor Western: save it as UTF-8, "
            "or give a measurement file's --encoding (cp932, cp1251, gbk, ...)"
        )
    try:
        return data.decode("cp1252")
    except UnicodeError:
        return data.decode("latin-1")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    # UTF-16 without a mark: nearly every other byte of a table is zero.
    for zeros, others, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    declared = _DECLARED.match(head)
    return declared[1].decode() if declared else None


def _unfenced(text: str) -> str:
    """Blank out the code fence of text that was copied from a page, keeping the line numbers."""
    if not text.startswith("```"):
        return text
    return "\n" + text.partition("\n")[2].rstrip().removesuffix("```")
