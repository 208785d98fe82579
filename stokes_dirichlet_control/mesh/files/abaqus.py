"""Abaqus input files, with their sets and surfaces. Instances are placed, and joined."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...support.arrays import Floats, Indices, unit
from ...support.errors import InputError
from .abaqus_cards import Card, read_cards
from .raw import FACES, LABELS, Block, Pieces, RawMesh, Shape, by_position, renumbered
from .text import numbers, record, whole

# The families of elements by dimension. Except for lines, the number of nodes follows.
_FAMILIES = {
    0: r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|GAP",
    1: r"T[23]D|B[23]|PIPE|FRAME|R2D|RB[23]D|[RSM]AX|DC1D|F2D",
    2: r"(?:CP[SE]G?|CG?AX|[A-Z]*C[A-Z]*2D|[A-Z]+CAX|D?S|STRI|(?:SF)?M3D|[RF]3D)(\d)",
    3: r"(?:[A-Z]*C[A-Z]*3D|Q3D|SC|CSS)(\d+)",
}
_WITH_MIDDLE = r"T.D3|(B|PIPE).2|.AX2|DC1D3"  # These lines have it between their ends.
_MOST_GENERATED = 50_000_000
# Abaqus counts the base and the top of a solid first, and Exodus last.
_BASES = {Shape.TETRAHEDRON: 1, Shape.PYRAMID: 1, Shape.PRISM: 2, Shape.HEXAHEDRON: 2}


def read_abaqus(data: bytes, path: Path) -> RawMesh:
    """The mesh in a file's bytes."""
    instances, pieces, labels, positions = read_cards(data, path), Pieces(), [], []
    model = _Model(list(instances))
    for instance, cards in instances.items():
        for card in cards:
            with record(f"its {card.title}"):
                model.add(card, instance)
        labels += [label for label, _ in model.nodes[instance]]
        points = np.reshape([point for _, point in model.nodes[instance]], (-1, 3))
        positions += pieces.add(_placed(points, cards)).tolist()
    known, numbered = np.array(labels), np.array(positions)
    blocks = renumbered(by_position(list(model.blocks()), known, pieces.points[numbered]), numbered)
    node_sets = {
        name: numbered[np.isin(known, members)]
        for (name, side), members in model.groups.items()
        if side == "NSET"
    }
    return RawMesh(pieces.points, blocks, node_sets=node_sets)


def _placed(points: Floats, cards: Sequence[Card]) -> Floats:
    """An instance's points, shifted and then turned by some degrees about the line from a to b."""
    from scipy.spatial.transform import Rotation

    for card in (card for card in cards if card.keyword == "INSTANCE"):
        with record(f"its {card.title}"):
            rows = [numbers(" ".join(word or "0" for word in row)) for row in card.rows]
            if rows:
                points = points + np.r_[rows[0], 0, 0][:3]
            for turn in rows[1:]:
                a, b, degrees = turn[:3], turn[3:6], turn[6]
                points = a + Rotation.from_rotvec(degrees * unit(b - a), True).apply(points - a)
    return points


class _Model:
    """Nodes, elements and sets, with labels that tell the instances apart.

    `groups` has the labels for each name and side, which is a face, "", "ELSET" or "NSET".
    """

    def __init__(self, instances: Sequence[str]) -> None:
        self._offsets = {name.casefold(): k * LABELS for k, name in enumerate(instances)}
        self._elements: dict[tuple[Shape, int], list[Indices]] = defaultdict(list)
        self._sets: dict[tuple[str, str], list[int]] = {}
        self._spellings: dict[str, str] = {}
        self.nodes: dict[str, list[tuple[int, list[float]]]] = defaultdict(list)
        self.groups: dict[tuple[str, str], list[int]] = defaultdict(list)

    def add(self, card: Card, instance: str) -> None:
        keyword, options, offset = card.keyword, card.options, self._offsets[instance.casefold()]
        if keyword == "NODE":
            nodes = [(offset + int(row[0]), _point(row[1:])) for row in card.rows]
            self.nodes[instance] += nodes
            self._define("NSET", card, instance, [label for label, _ in nodes])
        elif keyword == "ELEMENT":
            shape, rows = _elements(card)
            self._elements[shape, rows.shape[1]].append(offset + rows)
            self._define("ELSET", card, instance, (offset + rows[:, 0]).tolist())
        elif keyword in ("NSET", "ELSET"):
            owner = options.get("INSTANCE", instance)
            labels = [k for word in _members(card) for k in self._find(keyword, owner, word)]
            if keyword == "NSET" and "ELSET" in options:
                chosen = self._cells(self._find("ELSET", owner, options["ELSET"]))
                labels += [k for block in chosen for k in np.unique(block.nodes).tolist()]
            self._define(keyword, card, instance, labels)
        elif keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() in ("ELEMENT", "NODE"):
            of_nodes = options.get("TYPE", "").upper() == "NODE"
            for word, face, *_ in ([*row, ""] for row in card.rows):
                labels = self._find("NSET" if of_nodes else "ELSET", instance, word)
                self._group(options["NAME"], "NSET" if of_nodes else face.upper(), instance, labels)

    def _find(self, kind: str, instance: str, word: str) -> list[int]:
        """What a label or a set's name stands for. Either may follow an instance and a dot."""
        key = f"{instance}.{word}".casefold().lstrip(".")
        if (kind, key) in self._sets:
            return self._sets[kind, key]
        owner, _, label = key.rpartition(".")
        if not label.isdecimal() or owner not in self._offsets:
            raise InputError(f"it refers to the {kind} {word!r}, which it has not defined.")
        return [self._offsets[owner] + int(label)]

    def _define(self, kind: str, card: Card, instance: str, labels: list[int]) -> None:
        if name := card.options.get(kind):
            key = f"{instance}.{name}".casefold().lstrip(".")
            self._sets.setdefault((kind, key), []).extend(labels)
            self._group(name, kind, instance, labels)

    def _group(self, name: str, side: str, instance: str, labels: list[int]) -> None:
        """Add labels to a group. A part's set covers all instances, and each has its own too."""
        has_own = bool(instance) and len(self._offsets) > 2
        for title in [name, f"{instance}.{name}"] if has_own else [name]:
            self.groups[self._spellings.setdefault(title.casefold(), title), side] += labels

    def _cells(self, labels: list[int] | None) -> Iterator[Block]:
        """The elements with these labels, or all."""
        for (shape, _), tables in self._elements.items():
            rows = np.concatenate(tables)
            if len(chosen := rows if labels is None else rows[np.isin(rows[:, 0], labels)]):
                yield Block(shape, chosen[:, 1:])

    def blocks(self) -> Iterator[Block]:
        if not self._elements:
            raise InputError("it has no *ELEMENT.")
        yield from self._cells(None)
        dim = max(shape.dim for shape, _ in self._elements)
        for (name, side), labels in self.groups.items():
            if side != "NSET":
                with record(f"the side {side} of its surface {name}"):
                    for block in self._cells(labels):
                        yield from _sides(replace(block, groups=[name]), side, dim)


def _point(words: list[str]) -> list[float]:
    return [float(word.lower().replace("d", "e") or 0) for word in [*words, "", "", ""][:3]]


def _members(card: Card) -> list[str]:
    rows = [[word for word in row if word] for row in card.rows]
    if "GENERATE" not in card.options:
        return [word for row in rows for word in row]
    runs = [range(int(row[0]), int(row[1]) + 1, int([*row, "1"][2])) for row in rows]
    if sum(map(len, runs)) > _MOST_GENERATED:
        raise InputError(f"its {card.title} has over {_MOST_GENERATED:,} members.")
    return [str(label) for run in runs for label in run]


def _elements(card: Card) -> tuple[Shape, Indices]:
    """The shape of a card's elements, and for each a row of its label and its nodes."""
    kind = card.options["TYPE"].upper()
    if re.match(_FAMILIES[0], kind):
        return Shape.POINT, np.zeros((0, 2), dtype=int)
    if re.match(_FAMILIES[1], kind):
        columns = [0, 1, 3 if re.match(_WITH_MIDDLE, kind) else 2]
        rows = [[row[k] for k in columns] for row in card.rows]
        return Shape.LINE, np.array(rows, dtype=int).reshape(-1, 3)
    for dim in (2, 3):
        if found := re.match(_FAMILIES[dim], kind):
            # Gmsh calls a prism C3D6 whatever its order, and then only the first row tells.
            shape, size = Shape.of(dim, int(found[1])), int(found[1])
            listed = re.split(r"\d\s*\n", card.data, maxsplit=1)[0].count(",")
            size = listed if shape == Shape.PRISM and listed in shape.sizes else size
            return shape, whole(numbers(card.data)).reshape(-1, 1 + size)
    raise InputError(f"it has elements of the type {kind}, which is not supported.")


def _sides(cells: Block, side: str, dim: int) -> list[Block]:
    """The named side of each cell, or with no side named, all the free ones."""
    if side in ("ELSET", "SPOS", "SNEG") or (not side and cells.shape.dim < dim):
        return [cells]
    faces = np.roll(range(len(FACES[cells.shape])), _BASES.get(cells.shape, 0))
    if not side:
        return [replace(cells.side(face), if_outer=True) for face in faces]
    return [cells.side(dict(enumerate(faces, 1))[int(side[1:])])]
