"""Users' files, read and decoded in one place."""

from pathlib import Path

from charset_normalizer import from_bytes

from .errors import InputError
from .notices import LOG

# In order of preference: the library's own ranking is for prose, and takes a few names for Chinese.
# It does tell the byte order of the wide encodings, which therefore tie.
_PREFERENCE = {"utf_8": 0, "cp1252": 1, "latin_1": 2}
_PREFERENCE |= dict.fromkeys(("utf_16", "utf_16_le", "utf_16_be", "utf_32"), 3)
_MOST_CHAOS = 3.0  # Formulas and symbols pass. UTF-16 that is read byte by byte has 4.


def read_bytes(path: Path) -> bytes:
    """The contents of a file that the user named."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"Cannot read {path}: it is not a file.")
        return path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None


def decode(data: bytes, path: Path, advice: str = "Save it as UTF-8.") -> str:
    """A file's text, with Unix line ends. The `advice` is for a file that is not text."""
    matches = from_bytes(data, cp_isolation=[*_PREFERENCE], threshold=_MOST_CHAOS)
    possible = [name for match in matches for name in match.could_be_from_charset]
    if not possible:
        raise InputError(f"{path} is not text. {advice}")
    encoding = min(possible, key=_PREFERENCE.__getitem__)
    if not encoding.startswith("utf"):
        LOG.warning(
            f"{path} is not UTF-8, and is read as Windows-1252. "
            "If names look wrong, save it as UTF-8."
        )
    text = data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a\0")
