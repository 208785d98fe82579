"""The arrays of an XDMF file: as text, in a binary file or in HDF5."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ...support.errors import InputError
from ...support.text import read_bytes


def read_items(parent: Element, root: Element, path: Path) -> list[NDArray[Any]]:
    """The array of each DataItem of an element, in the shape that it states."""
    return [_array(referred(item, root), path) for item in parent.findall("DataItem")]


def _array(item: Element, path: Path) -> NDArray[Any]:
    if item.get("ItemType", "Uniform").lower() != "uniform":
        raise InputError(f"it has a DataItem of the type {item.get('ItemType')}, not plain data.")
    text, shape = (item.text or "").strip(), [int(n) for n in item.attrib["Dimensions"].split()]
    if item.get("Format") == "HDF":
        name, _, dataset = text.rpartition(":")
        return _hdf5(_beside(path, name), dataset).reshape(shape)
    if item.get("Format") == "Binary":
        kind = (item.get("DataType") or item.get("NumberType") or "Float").lower()
        code = {"char": "i1", "uchar": "u1"}.get(kind, kind[0] + item.get("Precision", "4"))
        order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
        data, start = read_bytes(_beside(path, text)), int(item.get("Seek", 0))
        return np.frombuffer(data, order + code, np.prod(shape), start).reshape(shape)
    return np.fromstring(text, sep=" ").reshape(shape)


def referred(element: Element, root: Element) -> Element:
    """The element that this one stands for, or else itself."""
    reference = element.get("Reference")
    if reference is None:
        return element
    address = (element.text or "").strip() if reference == "XML" else reference
    return root.findall("." + address.removeprefix("/Xdmf"))[0]


def _beside(path: Path, name: str) -> Path:
    """Writers store the data file's path as it was then, and the two files move together."""
    stated = path.parent / name
    return stated if stated.exists() else path.parent / Path(name.replace("\\", "/")).name


def _hdf5(path: Path, dataset: str) -> NDArray[Any]:
    try:
        import h5py
    except Exception as error:  # Built for another NumPy, it raises a ValueError.
        raise InputError(
            f"its data are in HDF5, which needs a working h5py ({error}): pip install -U h5py"
        ) from None
    try:
        with h5py.File(path, "r") as file:
            return file[dataset][()]
    except (OSError, KeyError):
        raise InputError(f"its data {dataset} cannot be read from {path}.") from None
