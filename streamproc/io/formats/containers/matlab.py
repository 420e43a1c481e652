"""MATLAB files before version 7.3. A struct is a group."""

import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import io

from streamproc.io.formats.containers.base import Container, check_size
from streamproc.io.formats.containers.datasets import Attributes, Dataset, in_memory
from streamproc.io.formats.containers.tables import Tables
from streamproc.io.sources.streams import FileStream
from streamproc.options.reading import FileOptions


def open_matlab(file: FileStream, path: str | None, options: FileOptions) -> Container:
    check_size(file.name, file.size)
    with warnings.catch_warnings(action="ignore"):
        try:
            shapes = [shape for _, shape, _ in io.whosmat(file.file)]
        except TypeError:  # an object, such as a timetable, has no shape
            shapes = []
        check_size(file.name, 8 * sum(map(math.prod, shapes)))
        file.file.seek(0)
        variables = io.loadmat(file.file, simplify_cells=True)
    passed_over: list[str] = []
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    tables = Tables(file.name, "MATLAB", list(_datasets("", variables, [], passed_over)))
    tables.passed_over = passed_over
    if passed_over:
        tables.notices.add(
            "content-unread", "cells, struct arrays and objects such as tables are not read"
        )
    return tables


def _datasets(
    group: str, variables: dict[str, Any], outer: list[Attributes], passed_over: list[str]
) -> Iterator[Dataset]:
    scalars = {name: v for name, v in variables.items() if isinstance(v, str | int | float)}
    stated = [scalars, *outer]
    for name, value in variables.items():
        path = f"{group}/{name}".lstrip("/")
        if isinstance(value, dict):
            yield from _datasets(path, value, stated, passed_over)
        elif name not in scalars:
            is_array = type(value) is np.ndarray and value.dtype.kind in "fiubc"
            load = partial(np.asarray, value)
            if is_array and (dataset := in_memory(group, name, value.shape, value.dtype, load)):
                dataset.attributes = [{}, *stated]
                yield dataset
            elif not is_array or value.size:
                passed_over.append("an object" if name == "None" else path)
