"""NumPy's .npz archives. Arrays of Python objects are pickles, and are never loaded."""

import math
import zipfile
from functools import partial
from typing import Any

from numpy.lib import format as npy

from streamproc.io.formats.binary import read_npy_header
from streamproc.io.formats.containers.base import Container, check_size
from streamproc.io.formats.containers.datasets import in_memory
from streamproc.io.formats.containers.tables import Tables
from streamproc.io.sources.streams import FileStream


def open_npz(file: FileStream) -> Container:
    archive = zipfile.ZipFile(file.file)
    check_size(file.name, sum(member.file_size for member in archive.infolist()))

    def load(member: str) -> Any:
        with archive.open(member) as opened:
            return npy.read_array(opened, allow_pickle=False)

    datasets, scalars, pickled, passed_over = [], dict[str, Any](), [], []
    for member in (name for name in archive.namelist() if name.endswith(".npy")):
        with archive.open(member) as opened:
            shape, _, dtype = read_npy_header(opened)
        check_size(file.name, math.prod(shape) * dtype.itemsize)
        path = member.removesuffix(".npy")
        group, _, name = path.rpartition("/")
        if dtype.hasobject:
            pickled.append(path)
        elif math.prod(shape) == 1:
            scalars[name] = load(member)
        elif dataset := in_memory(group, name, shape, dtype, partial(load, member)):
            dataset.attributes = [{}, scalars]
            datasets.append(dataset)
        else:
            passed_over.append(path)
    tables = Tables(file.name, "NumPy archive", datasets)
    tables.on_close, tables.passed_over = archive.close, passed_over
    for path in pickled[:8]:
        tables.notices.add("content-unread", f"{path!r} is a pickle, which is never loaded")
    return tables
