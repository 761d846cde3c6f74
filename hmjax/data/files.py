"""Bytes and text from files, whatever their encoding and line ends."""

import codecs
import contextlib
import hashlib
import io
import stat
from collections.abc import Generator, Iterator
from pathlib import Path

from hmjax.data import limits
from hmjax.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
DOS_END_OF_FILE = "\x1a"
SAMPLE_BYTES = 1000


def read_text(path: Path) -> str:
    """The text of a file, without byte-order marks and with Unix line ends."""
    return decode(read_bytes(path), str(path))


def read_bytes(path: Path) -> bytes:
    check_size(path, limits.FILE_BYTES)
    with reading(path):
        return path.read_bytes()


def check_size(path: Path, limit: int) -> None:
    with reading(path):
        status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a folder or a device. Give the path of a file.")
    limits.enforce(str(path), status.st_size, limit, "bytes")


def sha256_of(path: Path) -> str:
    with reading(path), path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check its name and folder.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read ({reason}). Check the path and rights.") from None


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    stated = _stated_encoding(content, encoding)
    with _decoding(name, stated):
        try:
            text = content.decode(stated or "utf-8")
        except UnicodeDecodeError:
            if stated:
                raise
            limits.enforce(name, max(map(content.count, b"\r\n")), limits.SURVEY_ROWS, "rows")
            text = "".join(map(_decode_line, content.splitlines(keepends=True)))
    text = text.rstrip("\0" + DOS_END_OF_FILE)
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Save it as UTF-8 text.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def utf8_parts(
    path: Path, name: str, encoding: str | None, size: int
) -> Generator[bytes, None, None]:
    """A file too large to hold, with Unix line ends. Its lines still need to be `tidied`."""
    with path.open("rb") as stream:
        if stated := _stated_encoding(stream.peek(SAMPLE_BYTES), encoding):
            with _decoding(name, stated):
                text = io.TextIOWrapper(stream, stated)
                while characters := text.read(size):
                    yield characters.encode()
            return
        while part := stream.read(size):
            if part.endswith(b"\r") and stream.peek(1).startswith(b"\n"):
                part += stream.read(1)
            yield part.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in part else part


def tidied(lines: bytes, name: str) -> bytes:
    """As `decode` would have given them, in UTF-8."""
    if lines.isascii() and b"\0" not in lines and not lines.endswith(DOS_END_OF_FILE.encode()):
        return lines
    return decode(lines, name).encode()


def _stated_encoding(start: bytes, encoding: str | None) -> str | None:
    marked = (each for mark, each in BYTE_ORDER_MARKS.items() if start.startswith(mark))
    return next(marked, encoding) or _unmarked_utf16(start)


@contextlib.contextmanager
def _decoding(name: str, encoding: str | None) -> Iterator[None]:
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise InputError(
            f'Unknown encoding {encoding!r} for {name}. Use a name such as "cp1250" or "utf-8".'
        ) from None
    try:
        yield
    except UnicodeError as error:
        raise InputError(
            f"{name} is not valid {encoding} text ({error}). Save it again as UTF-8."
        ) from None


def _decode_line(line: bytes) -> str:
    """Line by line, because a UTF-8 file may have lines pasted from a Windows program."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        # A wrong code page cannot change a digit. It garbles a name, which then does not match.
        return line.decode("cp1252", errors="replace")


def _unmarked_utf16(content: bytes) -> str | None:
    """Latin letters and digits in UTF-16 have a zero in every other byte."""
    start = content[:SAMPLE_BYTES]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
