"""A level that is not finished, as a file that any number of ranks can go on from.

It is a ZIP file of NumPy arrays: the level's mesh, and the variables of its stages. An array that
is spread over the ranks is stored in the order of keys that do not depend on the partition.
"""

import json
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._version import __version__
from ...control.discrete.problem import DiscreteProblem
from ...fem.function_spaces import Space
from ...flow.discretization.spaces import Spaces
from ...flow.time.journal import Journal
from ...mesh.cells import cell_nodes, global_nodes
from ...mesh.domain import Domain
from ...mesh.simplex import with_first_weight
from ...support import parallel
from ...support.arrays import Floats, Indices
from . import layout, own_files
from .checkpoint import restore_setting, setting_header
from .records import mesh_records


def read_progress_header(path: Path) -> dict[str, Any] | None:
    """The header of a file of progress, or None if there is none that this release can use."""
    with suppress(OSError, ValueError, KeyError, zipfile.BadZipFile), np.load(path) as file:
        header = json.loads(file["header"].item())
        return header if header["version"] == __version__ else None
    return None


def read_progress_domain(path: Path, header: dict[str, Any], comm: parallel.Comm) -> Domain:
    """The mesh of the level in a file."""
    with parallel.together(comm), np.load(path) as file:
        records = np.array_split(file["cells"], comm.size)[comm.rank]
    return restore_setting(comm, header, records)[0].spaces.domain


class SavedJournal(Journal):
    """A journal that is saved in a result folder. If it `goes_on`, the stages come from there."""

    def __init__(
        self, folder: Path, discrete: DiscreteProblem, header: dict[str, Any], goes_on: bool
    ) -> None:
        super().__init__(discrete.comm)
        self._folder, self._discrete, self._goes_on = folder, discrete, goes_on
        spaces = discrete.spaces
        self._header = header | setting_header(spaces.domain, spaces.element, {})
        self._header |= {"version": __version__, "fineness": discrete.fineness}
        self._keys = _keys(spaces, global_nodes(spaces.mesh))
        # A mesh that is read from the file numbers its vertices anew.
        self._stored_keys = _keys(spaces, np.asarray(spaces.mesh.geometry.input_global_indices))

    def restore(self, name: str, variables: Any) -> bool:
        if not self._goes_on:
            return False
        with np.load(self._folder / layout.PROGRESS) as file:
            if f"{name}/" not in file:
                return False
            for field in fields(variables):
                path, blank = f"{name}/{field.name}", getattr(variables, field.name)
                if kind := field.metadata.get("spread"):
                    rows = self._rows(file[f"keys/{kind}"], kind)
                    own = {int(k): self._own(file[f"{path}/{k}"], rows, kind) for k in file[path]}
                    value: Any = own if isinstance(blank, dict) else list(own.values())
                else:
                    value = _like(blank, file[path])
                setattr(variables, field.name, value)
        return True

    def save(self) -> None:
        with ExitStack() as stack:
            file = None
            with parallel.together(self.comm):
                if self.comm.rank == 0:
                    draft = stack.enter_context(own_files.drafting(self._folder))
                    file = zipfile.ZipFile(draft / layout.PROGRESS, "w")
            for name, array in self._arrays():
                with parallel.together(self.comm):
                    if file:
                        with file.open(f"{name}.npy", "w", force_zip64=True) as entry:
                            np.save(entry, array, allow_pickle=False)
            with parallel.together(self.comm):
                if file:
                    file.close()
                    own_files.publish(draft)

    def _arrays(self) -> Iterator[tuple[str, Any]]:
        """All that is stored, by name. Only the first rank gets the spread arrays."""
        yield "header", json.dumps(self._header)
        yield "cells", self._gathered(mesh_records(self._discrete.spaces.domain))
        for kind, keys in self._keys.items():
            yield f"keys/{kind}", self._gathered(keys)
        for name, variables in self.stages.items():
            yield f"{name}/", 0
            for field in fields(variables):
                path, value = f"{name}/{field.name}", getattr(variables, field.name)
                if kind := field.metadata.get("spread", ""):
                    value = (
                        field.metadata["saved"](variables) if "saved" in field.metadata else value
                    )
                    arrays = value if isinstance(value, dict) else dict(enumerate(value))
                    for index, array in arrays.items():
                        yield f"{path}/{index}", self._whole(array, len(self._keys[kind]))
                    value = list(arrays)
                yield path, value

    def _gathered(self, rows: NDArray[Any]) -> NDArray[Any] | None:
        shares = self.comm.gather(rows) if self.comm.size > 1 else [rows]
        return np.concatenate(shares) if shares else None

    def _whole(self, array: Floats, count: int) -> Floats | None:
        """An array with the entries of all ranks, and then the first rank's tail."""
        whole = self._gathered(array[..., :count].T)
        return None if whole is None else np.concatenate([whole.T, array[..., count:]], axis=-1)

    def _rows(self, stored: NDArray[Any], kind: str) -> Indices:
        order = np.argsort(stored)
        return order[np.searchsorted(stored, self._stored_keys[kind], sorter=order)]

    def _own(self, whole: Floats, rows: Indices, kind: str) -> Floats:
        count = self.comm.allreduce(len(rows))
        tail = whole[..., count:] if self.comm.rank == 0 else whole[..., :0]
        return np.concatenate([whole[..., rows], tail], axis=-1)


def _like(blank: Any, stored: NDArray[Any]) -> Any:
    """A stored array, as the type of a blank variable."""
    if isinstance(blank, list):
        return stored.tolist() if stored.ndim == 1 else list(stored)
    return stored if isinstance(blank, np.ndarray) else stored.item()


def _keys(spaces: Spaces, numbers: Indices) -> dict[str, NDArray[Any]]:
    """A key for each owned cell and each entry of a flow: a hash of the vertices that it is on."""
    vertices = numbers[cell_nodes(spaces.mesh)].astype(np.uint64)
    hashes = (vertices + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    hashes = (hashes ^ (hashes >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    hashes ^= hashes >> np.uint64(32)

    def of_nodes(space: Space) -> NDArray[Any]:
        is_on = with_first_weight(space.element.interpolation_points) > 1e-9
        keys = np.zeros(space.dofmap.list.max(initial=-1) + 1, dtype=np.uint64)
        keys[space.dofmap.list] = hashes @ is_on.T.astype(np.uint64)
        return keys[: space.dofmap.index_map.size_local]

    velocities = of_nodes(spaces.velocity)[:, None] + np.arange(1, spaces.dim + 1, dtype=np.uint64)
    states = np.concatenate([velocities.ravel(), of_nodes(spaces.pressure)])
    return {"states": states, "cells": hashes[: len(spaces.cells)].sum(axis=1)}
