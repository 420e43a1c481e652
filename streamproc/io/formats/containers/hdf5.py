"""HDF5, and what is built on it: MATLAB 7.3 and netCDF-4."""

import math
import os
import posixpath
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from streamproc.errors import InputError
from streamproc.io.formats.containers.base import LOADED_WHOLE, Container, library
from streamproc.io.formats.containers.datasets import (
    Attributes,
    Dataset,
    as_text,
    is_time_axis,
    row_shape,
    sample_axis,
)
from streamproc.io.formats.containers.packing import Packing
from streamproc.io.formats.containers.pandas_store import as_frames
from streamproc.io.formats.containers.tables import Tables
from streamproc.io.formats.time_names import is_time_name
from streamproc.io.sources.streams import FileStream
from streamproc.messages import listing
from streamproc.options.reading import FileOptions

_BLOCK_BYTES = 2**21
_SWMR_WRITER = 4  # a flag of the superblock: a writer has it open, or died with it open
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable"


def open_hdf5(file: FileStream, path: str | None, options: FileOptions) -> Container:
    opening = file.file.read(12)
    is_matlab = opening.startswith(b"MATLAB")
    h5py = library("h5py", file.name, "a MATLAB 7.3 file" if is_matlab else "an HDF5 file")
    has_writer = opening[8:9] == b"\3" and opening[-1] & _SWMR_WRITER
    if has_writer and path and os.path.isfile(path):
        opened = h5py.File(path, "r", swmr=True, locking=False)
    else:
        opened = h5py.File(file.file, "r")
    try:
        contents = _Contents(h5py, opened, file.name)
        datasets = list(as_frames(contents.datasets))
        tables = Tables(file.name, "MATLAB 7.3" if is_matlab else "HDF5", datasets)
    except BaseException:
        opened.close()
        raise
    tables.on_close, tables.passed_over = opened.close, contents.passed_over
    if contents.elsewhere:
        tables.notices.add(
            "content-unread",
            f"links to other files are not followed: {listing(contents.elsewhere)}",
        )
    return tables


class _Contents:
    """Each object is met once, and all are in this file. Only stamps count under each link."""

    def __init__(self, h5py: Any, file: Any, name: str) -> None:
        self._h5py, self._file, self._name = h5py, file, name
        self.datasets: list[Dataset] = []
        self.passed_over: list[str] = []
        self.elsewhere: list[str] = []
        self._attributes = defaultdict[str, dict[str, Any]](dict)  # of groups, with their scalars
        self._attributes[""].update(_attributes(file))
        self._links: dict[str, str] = {}  # the path that each leads to
        file.visititems_links(self._look_at_link)
        file.visititems(self._look_at)
        self._share_stamps()

    def _look_at_link(self, path: str, link: Any) -> None:
        if isinstance(link, self._h5py.ExternalLink):
            self.elsewhere.append(as_text(path))
        elif isinstance(path, str):
            target = link.path if isinstance(link, self._h5py.SoftLink) else f"/{path}"
            self._links[path] = posixpath.normpath(posixpath.join(f"/{path}", "..", target))[1:]

    def _share_stamps(self) -> None:
        """Give each group the stamps that it has a link to, unless it has its own."""
        met = {each.path for each in self.datasets}
        timed = {(each.group, each.rows) for each in self.datasets if each.holds_time}
        for path, target in self._links.items():
            if path in met or self._links.get(target) != target:
                continue  # only a path of hard links is sure to stay within the file
            item = self._file[target]
            is_numbers = isinstance(item, self._h5py.Dataset) and item.dtype.kind in "fiuS"
            if is_numbers and item.ndim == 1 and item.size > 1 and not _is_elsewhere(item):
                dataset = self._dataset(path, item, _attributes(item), 0)
                if dataset.holds_time and (dataset.group, dataset.rows) not in timed:
                    self.datasets.append(dataset)

    def _time_dimension(self, item: Any) -> tuple[int | None, str]:
        """The axis that the file names as time, and the path of the dataset that has its stamps."""
        with suppress(RuntimeError, OSError, KeyError):
            for axis, dimension in enumerate(item.dims):
                for scale in dimension.values():
                    path = as_text(scale.name).lstrip("/")
                    if is_time_name(posixpath.basename(path)) or is_time_axis(_attributes(scale)):
                        return axis, path
                if is_time_name(dimension.label):
                    return axis, ""
        return None, ""

    def _look_at(self, path: str, item: Any) -> None:
        path = as_text(path)
        if path.startswith("#"):  # MATLAB's own, for cells and objects
            return
        if isinstance(item, self._h5py.Group):
            self._attributes[path].update(_attributes(item))
        elif not isinstance(item, self._h5py.Dataset) or not item.size:
            return
        elif _is_elsewhere(item):
            self.elsewhere.append(path)
        else:
            self._look_at_dataset(path, item, _attributes(item))

    def _look_at_dataset(self, path: str, item: Any, own: dict[str, Any]) -> None:
        group, _, name = path.rpartition("/")
        named, time_path = self._time_dimension(item)
        matlab_class, axis = as_text(own.get("MATLAB_class")), sample_axis(item.shape, named)
        if "MATLAB_empty" in own or as_text(own.get("NAME")).startswith(_NO_VARIABLE):
            return
        is_plain = item.dtype.kind != "O" or self._h5py.check_string_dtype(item.dtype)
        if matlab_class == "char" and item.size < 100:
            self._attributes[group][name] = "".join(map(chr, item[()].ravel()))
        elif not is_plain or (matlab_class and not matlab_class.startswith(_MATLAB_NUMBERS)):
            self.passed_over.append(path)
        elif item.size == 1 and not item.dtype.names:
            _check_filters(f"{self._name}: {path}", item)
            unit = as_text(own.get("units", own.get("unit")))
            self._attributes[group][f"{name} {unit}".strip()] = item[()]
        elif axis is None:
            self.passed_over.append(path)
        else:
            dataset = self._dataset(path, item, own, axis)
            dataset.turned &= not matlab_class and named is None
            self.datasets.append(replace(dataset, time_path=time_path))

    def _dataset(self, path: str, item: Any, own: dict[str, Any], axis: int) -> Dataset:
        group, _, name = path.rpartition("/")
        each, rows = row_shape(item.shape, axis), _Rows(f"{self._name}: {path}", item, axis, own)
        turned = bool(each) and item.shape.index(each[0]) < axis
        parts = group.split("/") if group else []
        outer = [self._attributes["/".join(parts[:n])] for n in range(len(parts), -1, -1)]
        stated: list[Attributes] = [own, *outer]
        return Dataset(group, name, item.shape[axis], each, rows.dtype, rows.blocks, stated, turned)


def _is_elsewhere(item: Any) -> bool:
    return bool(item.is_virtual or item.external)


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for key in item.attrs:
        with suppress(OSError, TypeError):  # of a type that NumPy does not have
            found[as_text(key)] = item.attrs[key]
    return found


def _check_filters(name: str, item: Any) -> None:
    from h5py import h5z

    settings = item.id.get_create_plist()
    for code, _, _, title in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5z.filter_avail(code):
            with suppress(ImportError):
                import_module("hdf5plugin")
        if not h5z.filter_avail(code):
            raise InputError(
                f"{name} is compressed by {as_text(title)[:20] or code!r}, which h5py lacks; "
                "pip install hdf5plugin adds the common ones"
            )


class _Rows:
    """A dataset's values, unpacked."""

    def __init__(self, name: str, item: Any, axis: int, attributes: dict[str, Any]) -> None:
        self._name, self._item, self._axis = name, item, axis
        self._packing = Packing(item.dtype, item.fillvalue, attributes)
        self.dtype = self._packing.dtype

    def blocks(self, start: int) -> Iterator[Any]:
        """Whole chunks at a time, since HDF5 decompresses one whole for any part of it."""
        item, axis = self._item, self._axis
        _check_filters(self._name, item)
        row_bytes = item.dtype.itemsize * item.size // item.shape[axis]
        chunk = (
            item.chunks[axis] if item.chunks and item.id.get_create_plist().get_nfilters() else 1
        )
        if chunk * row_bytes > LOADED_WHOLE:
            raise InputError(f"{self._name} is compressed in chunks of over 1 GiB, the limit")
        step = chunk * math.ceil(_BLOCK_BYTES / (chunk * row_bytes))
        for first in range(start - start % chunk, item.shape[axis], step):
            block = item[(slice(None),) * axis + (slice(max(first, start), first + step),)]
            block = np.moveaxis(block, axis, 0)
            yield self._packing.undo(block.reshape(len(block), *row_shape(item.shape, axis)))
