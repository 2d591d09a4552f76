"""A user's file as text: unpacked, decoded, and with one kind of line end."""

import codecs
import contextlib
import gzip
import io
import os
import re
import sys
import unicodedata
import zlib
from dataclasses import replace
from typing import BinaryIO

from gpurpc.common.aliases import Source
from gpurpc.common.messages import Place, warn
from gpurpc.errors import FileError, InputError, TooLargeError, size_text
from gpurpc.readers.registry import SHEETS
from gpurpc.readers.sheets import SheetFile
from gpurpc.readers.text import Text, is_frame, option

MAX_BYTES = 2**32 - 64
# A gzip file may unpack to this much, and this many times its packed size. Real ones reach 50.
FREE_BYTES = 64 << 20
MAX_RATIO = 200

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]": "an archive: unpack it, or use gzip",
    rb'.{4}\0{4}\{"': "a saved covering or oracle, not text: open it with gpurpc.load",
}
_JSON = re.compile(rb"[\0\xef\xbb\xbf\xfe\xff\s]*\{")
_DECLARED = re.compile(rb"<\?xml[^>]*encoding=[\"']([\w.-]+)")
# Western text has few accents in a row, and no symbol inside a word.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{4}|[\xa1-\xa9\xaf\xb3\xb8\xb9\xbc-\xbe][^\W\d]|\ufffd")
_SINGLE_QUOTED = re.compile(r"(?<![^,;|\s])'((?:''|[^'\n]|'(?=\w))*)'(?![^,;|\s])")
_SAMPLE = 1 << 16  # characters


def read_text(
    path: Source,
    encoding: str | None = None,
    sheet: str | int | None = None,
    role: str = "network",
) -> Text:
    """Read a file or a frame, or standard input for "-".

    Of several sheets or layers, read `sheet`, or that in FILE#SHEET, or one to suit the `role`.
    """
    if is_frame(path):
        from gpurpc.readers.sheets import data_frames

        return _tidied(data_frames.as_text(path, role))
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file or a table, not {type(path).__name__}")
    book, _, part = os.fspath(path).rpartition("#")
    if book and not os.path.exists(path) and os.path.isfile(book):
        path = book
        sheet = part
    name = "standard input" if path == "-" else os.fspath(path)
    try:
        if path == "-":
            data = _read_all(name, sys.stdin.buffer, 0)
        else:
            with open(path, "rb") as file:
                data = _read_all(name, file, os.fstat(file.fileno()).st_size)
    except OSError as error:
        raise FileError(f"cannot read {name}: {error.strerror}") from error
    if data.startswith(b"\x1f\x8b"):
        data = _unpack(name, data)
    for signature, kind in _NOT_TEXT.items():
        if re.match(signature, data, re.DOTALL):
            raise InputError(f"{name} is {kind}")
    if _JSON.match(data):  # which may be GeoJSON, whose reader knows only UTF-8
        data = _decode(name, data, encoding).encode()
        encoding = None
    for entry in SHEETS:
        if entry.module.recognizes(data):
            return _tidied(entry.module.as_text(SheetFile(name, data, sheet, role, encoding)))
    text = _tidied(Text(name, _decode(name, data, encoding)))
    return replace(text, body=_requoted(text.body))


def _tidied(text: Text) -> Text:
    if text.typed is not None:
        return text
    body = text.body
    if "\r" in body:
        body = body.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    body = body.replace("\0", "").replace("\ufeff", "").removesuffix("\x1a")
    if not body or body.isspace():
        raise InputError(f"{text.name} is empty")
    return replace(text, body=unicodedata.normalize("NFC", body))


def _requoted(body: str) -> str:
    """Turn single quotes into double ones, if they do nothing but enclose cells."""
    start = body[:_SAMPLE].rpartition("\n")[0] if len(body) > _SAMPLE else body
    start = re.sub(r"(?m)^[#%].*", "", start)
    if "'" not in start:
        return body
    rest, count = _SINGLE_QUOTED.subn("", start)
    if count < 2 or re.search("['\"<{]", rest):
        return body

    def enclosed(found: re.Match[str]) -> str:
        return '"{}"'.format(found[1].replace("''", "'").replace('"', '""'))

    return _SINGLE_QUOTED.sub(enclosed, body)


def _read_all(name: str, file: BinaryIO, size: int) -> bytes:
    parts = []
    total = 0
    while max(size, total) <= MAX_BYTES:
        parts.append(file.read(max(size - total, 1 << 24)))
        if not parts[-1]:
            return b"".join(parts[:-1])
        total += len(parts[-1])
    raise TooLargeError(f"{name} is larger than the limit of {size_text(MAX_BYTES)}")


def _unpack(name: str, data: bytes) -> bytes:
    """Unpack gzip in parts, and stop early if a small file would fill the memory."""
    packed = io.BytesIO(data)
    parts = []
    size = 0
    try:
        with gzip.GzipFile(fileobj=packed) as file:
            while part := file.read(1 << 22):
                parts.append(part)
                size += len(part)
                if size > min(MAX_BYTES, FREE_BYTES + MAX_RATIO * packed.tell()):
                    raise TooLargeError(
                        f"{name} unpacks past the limit of {MAX_RATIO} times its size, or "
                        f"{size_text(MAX_BYTES)} in all: if it is sound, unpack it first"
                    )
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is a truncated or damaged gzip file ({error})") from error
    return b"".join(parts)


def _decode(name: str, data: bytes, encoding: str | None) -> str:
    """Trust a byte order mark, valid UTF-8, the user and the file's own word, in that order.

    The only guess is cp1252, and it comes with a warning.
    """
    marked = _marked_encoding(data)
    declared = _DECLARED.match(data)
    if declared and declared[1].lower().startswith(b"utf"):  # it has just been read as ASCII
        declared = None
    chosen = marked or encoding or (declared[1].decode() if declared else "utf-8")
    if not marked and not encoding and len(re.findall(rb"[\1-\6]", data[:4096])) > 20:
        raise InputError(f"{name} is not a text file")
    if not marked and b"\0" not in data[:4096] and not data.isascii():
        with contextlib.suppress(UnicodeError):  # text in a code page is hardly ever valid UTF-8
            return data.decode("utf-8")
    try:
        return data.decode(chosen)
    except LookupError:
        raise InputError(f"{name}: the encoding {chosen!r} is unknown") from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
    place = Place.of(name, data.count(10, 0, start) + 1)
    problem = f"the byte 0x{data[start]:02x} is not {chosen}"
    if marked or encoding or declared:
        raise InputError(
            f"{place}: {problem}: save the file again as UTF-8, or check {option('encoding')}"
        )
    western = data.decode("cp1252", "replace")
    if not data.decode("utf-8", "ignore").isascii() or _NOT_WESTERN.search(western):
        raise InputError(
            f"{place}: {problem}, so the file mixes encodings or uses a code page: save it as "
            "UTF-8, or name its encoding, such as cp1250, cp1251 or gbk, with "
            f"{option('encoding')}"
        )
    warn(
        "guessed-encoding",
        place,
        problem,
        f"read as cp1252. If names look wrong, give {option('encoding')}",
    )
    return western


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:4096:2], data[1:4096:2]
    for encoding, zeros, others in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if zeros.count(0) > len(zeros) / 3 and others.count(0) < len(others) / 20:
            return encoding
    return None
