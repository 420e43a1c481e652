"""Writing on another thread."""

import errno
import io

import pytest

from streamproc.io.background import FileBehind


def test_all_bytes_come_in_order_though_the_caller_reuses_its_buffer(rng):
    file, buffer, written = io.BytesIO(), bytearray(), b""
    behind = FileBehind(file)
    for size in rng.integers(0, 2**19, 40):
        buffer[:] = rng.bytes(size)
        behind.write(buffer)
        written += buffer
    behind.release()
    assert file.getvalue() == written


def test_a_failed_write_is_raised_by_the_end():
    class Full(io.BytesIO):
        def writelines(self, parts):
            if parts:
                raise OSError(errno.ENOSPC, "full")

    behind = FileBehind(Full())
    behind.write(bytes(2**22))
    with pytest.raises(OSError, match="full"):
        behind.release()
