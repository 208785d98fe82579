"""The one way in which files enter and leave a result folder, which may also hold the user's.

A file is written in a new draft folder, and then renamed, so it appears whole, and no link is
followed. Its checksum is recorded first. Only a file that matches the record is ever replaced or
removed. Patterns are regular expressions for paths within the folder. Nothing here needs MPI.
"""

import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ...support.errors import InputError
from ...support.notices import LOG
from . import layout

RECORD = "sdc-checksums"
_TITLE = "# What stokes-control has written here. It replaces no other file."
_DRAFT = ".sdc-draft-"

_PARAVIEW = r"solution\.pvd|levels(/level-\d{3,}(\.pvtu|-\d+\.vtu))?"
FRAMES = r"frames(\.pvd|/frame-\d{4,}(\.pvtu|-\d+\.vtu))?"
_TABLES = r"summary\.json|(history|control|residuals|wall-shear)\.csv"
DATA = rf"{_TABLES}|checkpoint\.sdc|{_PARAVIEW}"
IN_TIME = rf"series\.csv|progress\.npz|{FRAMES}"  # Only a flow in time needs these names.
PICTURES = "|".join(map(re.escape, layout.PICTURES))

# Earlier releases kept no record. Their files are known by how they start.
_EARLY_CHARTS = "convergence|control-profile|measurements"
_CHART = rb"(?s).*Matplotlib"
_UNRECORDED = {
    r"summary\.json": rb'(?s)\{\n "format": 1,.*"stokes_dirichlet_control": ',
    r"checkpoint\.sdc": rb"stokes-dirichlet-control checkpoint\n",
    r"sweep\.csv": rb"rho,relative,objective,[^\r\n]*\n",
    r"history\.csv": rb"level,dofs,cells,objective,[^\r\n]*\n",
    r"(control|wall-shear)\.csv": rb"boundary,x,y,(z,)?(control|shear)_x,[^\r\n]*\n",
    r"residuals\.csv": rb"x,y,(z,)?measured_x,[^\r\n]*\n",
    _PARAVIEW: rb'<\?xml version="1.0"\?>\n<VTKFile [^>]*"UInt64">\n<\w',
    rf"({_EARLY_CHARTS}|wall-shear|sweep|comparison)\.(png|pdf|svg)": _CHART,
    rf"({'|'.join(layout.VIEWS)})\.png": rb"(?s)\x89PNG.{33}IDAT",  # Editors add other chunks.
}
_SAMPLE_BYTES = 10_000_000


def claim(folder: Path, pattern: str, inputs: Iterable[Path] = ()) -> None:
    """Make the folder, and raise unless all files that match the pattern may be replaced."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write results to {folder}: {error.strerror}.") from None
    record, inputs = _read_record(folder), [path for path in inputs if path.exists()]
    for path in _matching(folder, pattern):
        if path.exists() and any(map(path.samefile, inputs)):
            raise InputError(
                f"{path} is an input of this problem, and a result would replace it. "
                "Choose another folder for the results."
            )
        if not _is_own(folder, path, record):
            raise _in_the_way(path)


def written(folder: Path, pattern: str) -> list[Path]:
    """The files that match the pattern, and are as a run wrote them."""
    record = _read_record(folder)
    return [path for path in _matching(folder, pattern) if _is_own(folder, path, record)]


def remove(folder: Path, pattern: str) -> None:
    """Delete the files that match the pattern, and are as a run wrote them."""
    if paths := written(folder, pattern):
        _write_record(folder, _read_record(folder))  # An old folder is known by its summary.
    for path in paths:
        path.unlink()


def remove_drafts(folder: Path) -> None:
    """Delete the drafts of runs that were killed."""
    for path in folder.glob(f"{_DRAFT}*"):
        shutil.rmtree(path, ignore_errors=True)


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """An empty folder within this one. What is not published from it is deleted with it."""
    with tempfile.TemporaryDirectory(prefix=_DRAFT, dir=folder, ignore_cleanup_errors=True) as name:
        yield folder / Path(name).name


def publish(draft: Path, paths: Iterable[Path] | None = None) -> list[Path]:
    """Move these files of a draft, or all, into its folder, and return their new paths.

    A user's file under the same name is kept, with a notice.
    """
    folder, moves = draft.parent, {}
    record = _read_record(folder)
    for path in sorted(_matching(draft, ".*"), key=_refers_to_others) if paths is None else paths:
        target = folder / path.relative_to(draft)
        if os.path.lexists(target) and not _is_own(folder, target, record):
            LOG.warning(
                f"{target} is not as a run wrote it, so it is kept. Move it to get a new one."
            )
        else:
            _flush(path)
            moves[path] = target
    _write_record(folder, record + [_entry(draft, path) for path in moves])
    for path, target in moves.items():
        target.parent.mkdir(exist_ok=True)
        path.replace(target)
    return list(moves.values())


def write(folder: Path, files: Mapping[str, Iterable[bytes]]) -> None:
    """Write files by name, each from its pieces, and publish them together."""
    with drafting(folder) as draft:
        for name, pieces in files.items():
            with (draft / name).open("wb") as file:
                file.writelines(pieces)
        publish(draft)


def _refers_to_others(path: Path) -> tuple[bool, ...]:
    """A key that sorts a file after those that it speaks of."""
    return tuple(path.suffix == suffix for suffix in (".json", ".sdc", ".pvd", ".pvtu"))


def _matching(folder: Path, pattern: str) -> list[Path]:
    """The paths that match a pattern. The folders of levels and of frames stand for their files."""
    paths = set(folder.iterdir())
    for steps in (folder / layout.STEPS, folder / layout.FRAMES):
        if steps.is_dir() and not steps.is_symlink():
            paths = (paths - {steps}) | set(steps.iterdir())
    return sorted(path for path in paths if re.fullmatch(pattern, _name(folder, path)))


def _name(folder: Path, path: Path) -> str:
    return path.relative_to(folder).as_posix()


def _is_plain(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _is_own(folder: Path, path: Path, record: list[str]) -> bool:
    return _is_plain(path) and _entry(folder, path) in record


def _in_the_way(path: Path) -> InputError:
    return InputError(
        f"{path} has the name of a result, but no run wrote it, or it has been changed since. "
        "Rename it, or choose another folder for the results."
    )


def _entry(folder: Path, path: Path) -> str:
    with path.open("rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {_name(folder, path)}"


def _read_record(folder: Path) -> list[str]:
    """The folder's checksums, for each version of a file, as a kill may leave the last but one."""
    path = folder / RECORD
    if not os.path.lexists(path):
        return [_entry(folder, file) for file in _unrecorded_results(folder)]
    lines = path.read_text(errors="replace").splitlines() if _is_plain(path) else []
    if lines[:1] != [_TITLE]:
        raise _in_the_way(path)
    return lines[1:]


def _write_record(folder: Path, record: list[str]) -> None:
    with drafting(folder) as draft:
        (draft / RECORD).write_text("\n".join([_TITLE, *dict.fromkeys(record), ""]))
        _flush(draft / RECORD)
        (draft / RECORD).replace(folder / RECORD)


def _flush(path: Path) -> None:
    with path.open("ab") as file:
        os.fsync(file.fileno())


def _unrecorded_results(folder: Path) -> list[Path]:
    """The files that a release with no record has written, as far as their contents show."""
    found = {}
    for pattern, start in _UNRECORDED.items():
        for path in filter(_is_plain, _matching(folder, pattern)):
            with path.open("rb") as file:
                if re.match(start, file.read(_SAMPLE_BYTES)):
                    found[path.name] = path
    if not found.keys() & {layout.SUMMARY, layout.CHECKPOINT}:  # No run was here.
        return [path for path in found.values() if path.stem == "sweep" and layout.SWEEP in found]
    if "convergence.png" not in found:  # It drew no pictures.
        found = {name: path for name, path in found.items() if name not in layout.PICTURES}
    if layout.CONTROL in found and _is_control_edited(folder):
        del found[layout.CONTROL]
    return list(found.values())


def _is_control_edited(folder: Path) -> bool:
    try:
        stored = layout.read_header(folder / layout.CHECKPOINT)["control"]
    except InputError:  # There is nothing to compare it with.
        return False
    return (folder / layout.CONTROL).read_bytes() != stored.encode()
