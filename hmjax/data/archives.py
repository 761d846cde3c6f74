"""Which format a data file has, once it is out of its .gz or .zip archive."""

import contextlib
import gzip
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from hmjax.data import limits
from hmjax.data.files import reading
from hmjax.errors import InputError, listing, unknown

SIGNATURES = {
    rb"\x1f\x8b": "gzip",
    rb"PK\x03\x04|PK\x05\x06": "zip",
    rb"PAR1": "Parquet",
    rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00": "Stata",
    rb"\$FL[23]": "SPSS",
    rb"HEADER RECORD\*{7}LIB": "SAS transport",
    rb"\0{12}\xc2\xea\x81\x60": "SAS",
}
OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as CSV or .xlsx",
    rb"\*\*COMPRESSED\*\*": "a CPORT file, which only SAS reads. Save it as .sas7bdat or .xpt",
    rb".{40}ASCII SPSS PORT FILE": "an SPSS portable file. Save it as .sav",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[ \0]": (
        "an archive other than .gz or .zip. Unpack it"
    ),
}
WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
DEEPEST = 3  # archives within archives
BYTES_AT_ONCE = 1 << 20


class DataFile(NamedTuple):
    path: Path
    name: str  # for messages
    kind: str  # text, Excel, Parquet, Stata, SPSS, SAS or SAS transport


@contextlib.contextmanager
def opened(name: str, member: str | None, sheet: object, limit: int) -> Iterator[DataFile]:
    """What an archive holds lies in a temporary folder meanwhile, and has at most `limit` bytes."""
    with contextlib.ExitStack() as stack:
        file = _identified(Path(name), name)
        for _ in range(DEEPEST):
            if file.kind not in {"gzip", "zip"}:
                break
            target = Path(stack.enter_context(tempfile.TemporaryDirectory()), "unpacked")
            with _unpacking(file), target.open("wb") as copy:
                if file.kind == "gzip":
                    _from_gzip(file, copy, limit)
                else:
                    name, member = f"{name}, {_from_zip(file, member, copy, limit)}", None
            file = _identified(target, name)
        if file.kind in {"gzip", "zip"}:
            raise InputError(f"{name} holds archives within archives. Unpack it.")
        if member is not None:
            raise InputError(f"{name} is not a .zip archive. Remove `member`.")
        if sheet is not None and file.kind != "Excel":
            raise InputError(f"{name} is a {file.kind} file, which has no sheets. Remove `sheet`.")
        yield file


def _identified(path: Path, name: str) -> DataFile:
    """By its first bytes, whatever it is called."""
    with reading(path), path.open("rb") as stream:
        start = stream.read(512)
    for signature, problem in OTHER_FORMATS.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{name} is {problem}.")
    kind = next((each for mark, each in SIGNATURES.items() if re.match(mark, start)), "text")
    file = DataFile(path, name, kind)
    if kind == "zip":
        with _unpacking(file), zipfile.ZipFile(path) as archive:
            if WORKBOOK_PARTS & set(archive.namelist()):
                return file._replace(kind="Excel")
    return file


@contextlib.contextmanager
def _unpacking(file: DataFile) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # a password, or a method such as Deflate64
        raise InputError(f"{file.name} cannot be unpacked ({error}). Unpack it yourself.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, UnicodeError) as error:
        raise InputError(
            f"{file.name} is damaged, or the disk is too full to unpack it ({error}). "
            "Download or save it again."
        ) from None


def _from_gzip(file: DataFile, copy: IO[bytes], limit: int) -> None:
    """The footer gives the size only modulo 4 GB, and of the last part, so it cannot acquit."""
    with file.path.open("rb") as stream:
        stream.seek(-4, 2)
        if int.from_bytes(stream.read(), "little") > limit:
            raise InputError(
                f"{file.name} is over the limit of {limit:,} bytes when unpacked, or was cut "
                "short. Unpack it yourself, or download it again."
            )
    with gzip.open(file.path) as packed:
        _copy(file.name, packed, copy, limit)


def _from_zip(file: DataFile, member: str | None, copy: IO[bytes], limit: int) -> str:
    with zipfile.ZipFile(file.path) as archive:
        chosen = _member(archive, file.name, member)
        _enforce(file.name, chosen.file_size, limit)
        with archive.open(chosen) as packed:
            _copy(file.name, packed, copy, limit)
    return chosen.filename


def _member(archive: zipfile.ZipFile, name: str, wanted: str | None) -> zipfile.ZipInfo:
    """A file may be named without its folder. What macOS adds to an archive does not count."""
    files = [
        each
        for each in archive.infolist()
        if not each.is_dir() and not PurePosixPath(each.filename).name.startswith((".DS_", "._"))
    ]
    if not files:
        raise InputError(f"{name} is an empty archive. Download it again.")
    found = files
    if wanted is not None:
        found = [each for each in files if each.filename == wanted] or [
            each for each in files if f"/{each.filename}".lower().endswith(f"/{wanted}".lower())
        ]
        if not found:
            raise unknown("member", wanted, [each.filename for each in files], name)
    if len(found) > 1:
        names = listing(repr(each.filename) for each in found)
        raise InputError(f"{name} holds several files. Set `member` to one of {names}.")
    return found[0]


def _copy(name: str, packed: IO[bytes] | gzip.GzipFile, copy: IO[bytes], limit: int) -> None:
    while part := packed.read(BYTES_AT_ONCE):
        _enforce(name, copy.tell() + len(part), limit)
        copy.write(part)


def _enforce(name: str, size: int, limit: int) -> None:
    remedy = "Unpack it yourself, or save the rows and columns that you need in a smaller file."
    limits.enforce(name, size, limit, "bytes when unpacked", remedy)
