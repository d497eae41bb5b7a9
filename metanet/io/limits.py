"""Size limits, far above real use, which turn a wrong file into a message rather than a frozen machine."""

import os
import zipfile
from pathlib import Path

from metanet._errors import InputError

FILE_BYTES = 2_000_000_000
UNPACKED_BYTES = 2_000_000_000
ROWS = 20_000_000
COLUMNS = 20_000
CELLS = 100_000_000
PLACES = 1_000_000
DAYS = 75_000


def check_size(count: int, limit: int, what: str, source: str) -> None:
    """Refuse ``count`` of ``what`` when it is past ``limit``."""
    if count > limit:
        raise InputError(
            f"{source} has {count:,} {what}, and the limit is {limit:,}. "
            "Check that it is the right file, and save a copy with only the part that you need."
        )


def existing_file(path: str | os.PathLike[str]) -> Path:
    """The path of a local file that can be read, has content and is within the size limit."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, but got a {type(path).__name__}.")
    file = Path(path)
    try:
        file = file.expanduser()
        if file.is_dir():
            raise InputError(f"{file} is a folder. Give a file in it.")
        if not file.is_file():
            raise InputError(f"There is no file {file}. Check its name and folder.")
        size = file.stat().st_size
        file.open("rb").close()
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot open {file} ({error}). Close any program that is using it.") from None
    if not size:
        raise InputError(f"{file.name} is empty. Save or download it again.")
    check_size(size, FILE_BYTES, "bytes", file.name)
    return file


def check_archive(archive: zipfile.ZipFile, source: str) -> None:
    """Refuse an archive that would unpack to more than the limit."""
    unpacked = sum(member.file_size for member in archive.infolist())
    check_size(unpacked, UNPACKED_BYTES, "bytes once unpacked", source)
