"""The attributes by which netCDF and the CF conventions pack values and mark invalid ones."""

from typing import Any

import numpy as np

from streamproc.io.formats.containers.datasets import Attributes, as_text


class Packing:
    """The marks and limits are in the stored numbers, before the factor and the offset.

    What was never written has the dataset's own `fill` value. Unless that is zero, it is missing.
    """

    def __init__(self, stored: np.dtype[Any], fill: Any, attributes: Attributes) -> None:
        self._attributes, self._stored = attributes if stored.kind in "fiu" else {}, stored
        is_unsigned = as_text(self._attributes.get("_Unsigned")).lower() == "true"
        self._meant = np.dtype(stored.str.replace("i", "u")) if is_unsigned else stored
        is_filled = stored.kind in "fiu" and stored.itemsize > 1 and fill
        self._marks = self._numbers("_FillValue") or ([self._as_meant(fill)] if is_filled else [])
        self._marks += self._numbers("missing_value")
        limits = self._numbers("valid_range")
        self._least = limits[:1] if len(limits) == 2 else self._numbers("valid_min")[:1]
        self._most = limits[1:] if len(limits) == 2 else self._numbers("valid_max")[:1]
        self._factor, self._offset = (
            self._stated(key)[:1] for key in ("scale_factor", "add_offset")
        )
        self._is_scaled = bool(self._factor or self._offset)
        self._has_marks = bool(self._marks or self._least or self._most)
        has_more_digits = stored.kind in "iu" and stored.itemsize == 8
        becomes_float = self._is_scaled or (self._has_marks and not has_more_digits)
        self.dtype = np.dtype(np.float64) if becomes_float else self._meant

    def _stated(self, key: str) -> list[Any]:
        values = np.ravel(self._attributes.get(key, []))
        return list(values) if values.dtype.kind in "fiu" else []

    def _numbers(self, key: str) -> list[Any]:
        return list(map(self._as_meant, self._stated(key)))

    def _as_meant(self, number: Any) -> Any:
        """A stated number, as the stored values would hold it."""
        if self._stored.kind == "f":
            with np.errstate(over="ignore"):
                return self._stored.type(number)
        is_wrapped = self._meant != self._stored and number < 0
        return int(number) + 256**self._stored.itemsize if is_wrapped else number

    def undo(self, block: Any) -> Any:
        block = block.view(self._meant) if self._meant != self._stored else block
        if not (self._has_marks or self._is_scaled):
            return block
        invalid = np.zeros(block.shape, bool)
        for compare, numbers in (
            (np.equal, self._marks),
            (np.less, self._least),
            (np.greater, self._most),
        ):
            for number in numbers:
                invalid |= compare(block, number)
        if self.dtype.kind != "f":
            return np.ma.masked_array(block, invalid)
        values = np.where(invalid, np.nan, block.astype(np.float64))
        return values * (self._factor or [1.0])[0] + (self._offset or [0.0])[0]
