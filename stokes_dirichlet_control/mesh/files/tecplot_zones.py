"""The zones of Tecplot's ASCII format, for meshes and for measurements.

VTK's reader misreads repeat counts and takes a file that is cut short, and meshio's then hangs.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Floats
from ...support.errors import InputError
from .raw import Block, Shape
from .text import numbers, record, whole

_RECORD = re.compile(
    r'"[^"\n]*"|(?<![^\s,"])(?:(TITLE|VARIABLES|FILETYPE)\s*='
    r"|(ZONE|TEXT|GEOMETRY|CUSTOMLABELS|DATASETAUXDATA|VARAUXDATA)\b)",
    re.IGNORECASE,
)
_NAME = re.compile(r"""[\s,]*(?:"([^"]*)"|'([^']*)'|([^-+.\d\s,][^\s,]*))""")
_OPTION = re.compile(
    r'(?is)[\s,]*(AUXDATA\s+[\w.]+|[A-Z]+)\s*=\s*("(?:\\"|[^"\n])*"|\(.*?\)|\[.*?]|[^\s,]+)'
)
_SYNONYMS = {"NODES": "N", "ELEMENTS": "E", "DATAPACKING": "F", "ZONETYPE": "ET"}
_KNOWN = (
    r"[TCIJKNEFD]|ET|DT|STRANDID|SOLUTIONTIME|PARENTZONE|AUXDATA.*|VARLOCATION|VARSHARELIST"
    r"|PASSIVEVARLIST|CONNECTIVITYSHAREZONE"
)
_MOST_NUMBERS = 300_000_000


@dataclass(frozen=True)
class Zone:
    """A zone's variables, at its nodes or else `in_cells`. `grid` is I, J and K."""

    title: str
    variables: list[Floats]
    in_cells: set[int]
    grid: list[int]
    cells: Block | None


def read_zones(text: str) -> tuple[list[str], list[Zone]]:
    """The names of the variables, and the zones. Drawings and labels hold no data."""
    names, zones = list[str](), list[Zone]()
    for keyword, body in _records(re.sub(r"(?m)^[ \t]*#.*", "", text)):
        if keyword == "VARIABLES":
            before, (names, body) = names, _names(body)
            if zones and names != before:
                raise InputError("its VARIABLES change between its zones.")
        if keyword == "ZONE" or (keyword == "VARIABLES" and body.strip(", \t\n")):
            with record(f"its zone {len(zones) + 1}"):
                zones.append(_zone(body, len(names), zones))
    if not zones:
        raise InputError("it has no rows of numbers under Tecplot's VARIABLES.")
    return names, zones


def _records(text: str) -> Iterator[tuple[str, str]]:
    starts = [found for found in _RECORD.finditer(text) if found.lastindex]
    for found, end in zip(starts, [*(start.start() for start in starts[1:]), len(text)]):
        yield (found[1] or found[2]).upper(), text[found.end() : end]


def _names(text: str) -> tuple[list[str], str]:
    """The names at the start of a text, and its rest: numbers may follow with no ZONE."""
    names, start = [], 0
    while found := _NAME.match(text, start):
        names.append("".join(found.groups("")).strip())
        start = found.end()
    return names, text[start:]


def _options(text: str) -> tuple[dict[str, str], str]:
    """The options at the start of a zone, and the rest of it."""
    options, start = {}, 0
    while found := _OPTION.match(text, start):
        if not re.fullmatch(_KNOWN, key := _SYNONYMS.get(found[1].upper(), found[1].upper())):
            raise InputError(f"a zone has the option {key}, which is not supported.")
        options[key], start = found[2].strip('"') if key == "T" else found[2].upper(), found.end()
    return options, text[start:]


def _zone(text: str, width: int, earlier: list[Zone]) -> Zone:
    options, text = _options(text)
    values, packing, copies = _values(text), options.get("F", "POINT"), options.get("D", "")
    shared = _listed(options.get("VARSHARELIST", copies), width)
    passive = _listed(options.get("PASSIVEVARLIST", ""), width)
    places = _listed(options.get("VARLOCATION", ""), width)
    in_cells = {k for k, place in places.items() if place == "CELLCENTERED"}
    grid = [int(options[axis]) for axis in "IJK" if axis in options] or [len(values) // width]
    shape, nodes, count = _counts(options, grid)
    source = options.get("CONNECTIVITYSHAREZONE", "0" if "FECONNECT" in copies else "")
    sizes = {
        k: count if k in in_cells else nodes for k in range(width) if k not in shared | passive
    }
    total = sum(sizes.values()) + (count * shape.corners if shape and not source else 0)
    if len(values) != total:
        number = len(earlier) + 1
        raise InputError(f"zone {number} has {len(values):,} numbers, and should have {total:,}.")
    *arrays, corners = np.split(values, np.cumsum([*sizes.values()], dtype=int))
    if "BLOCK" not in packing and not in_cells:
        arrays = list(values[: nodes * len(sizes)].reshape(nodes, len(sizes)).T)
    variables = dict(zip(sizes, arrays)) | {k: np.full(nodes, np.nan) for k in passive}
    variables |= {k: earlier[int(zone or 0) - 1].variables[k] for k, zone in shared.items()}
    cells = Block(shape, whole(corners).reshape(-1, shape.corners) - 1) if shape else None
    cells = earlier[int(source) - 1].cells if source else cells
    return Zone(options.get("T", ""), [variables[k] for k in range(width)], in_cells, grid, cells)


def _counts(options: dict[str, str], grid: list[int]) -> tuple[Shape | None, int, int]:
    """The shape of the cells unless they are ordered, and the numbers of nodes and of cells."""
    kind = options.get("ET", "QUADRILATERAL" if "FE" in options.get("F", "") else "ORDERED")
    if kind == "ORDERED":
        return None, math.prod(grid), math.prod(max(size - 1, 1) for size in grid)
    return Shape.named(kind), int(options["N"]), int(options["E"])


def _listed(text: str, width: int) -> dict[int, str]:
    """What a list such as ([1-3,5]=2, [4]) says of each variable, from 0."""
    return {
        k: value
        for members, value in re.findall(r"([\d,\s-]+)]?\s*(?:=\s*(\w+))?", text)
        for first, last in re.findall(r"(\d+)(?:\s*-\s*(\d+))?", members)
        for k in range(width)[int(first) - 1 : int(last or first)]
    }


def _values(text: str) -> Floats:
    """All numbers, however they are wrapped. 3*0.5 stands for three of them."""
    if "." not in text and re.search(r"\d,\d+[ \t;]+[-+\d]", text):  # Decimal commas.
        text = re.sub(r",(?=\d)", ".", text)
    text = re.sub(r"1\.#\w+", "nan", text).replace(";", " ")
    if "*" not in text:
        return numbers(text)
    counts, _, words = zip(*(word.rpartition("*") for word in text.replace(",", " ").split()))
    repeats = [int(count or 1) for count in counts]
    if sum(repeats) > _MOST_NUMBERS:
        raise InputError(f"a zone has over {_MOST_NUMBERS:,} numbers.")
    return np.repeat(numbers(" ".join(words)), repeats)
