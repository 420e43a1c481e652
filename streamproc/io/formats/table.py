"""Every format that is read. The first that recognises a file has it."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from streamproc.io.sources.streams import ByteStream

_XML_STARTS = b"<", b"\xef\xbb\xbf<", b"\xff\xfe<", b"\xfe\xff\0<", b"\n<", b"\r\n<"
_HDF5 = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Format:
    """`opener` is a function in this package, which is imported only when it is needed.

    That of a plain format takes (path, stream, options) and returns a `Reader`. That of a bag or
    another container takes (file, path or None, options) and returns a `Container`.
    """

    opener: str
    extensions: str  # by which its files are found in a folder
    marks: tuple[bytes, ...] = ()  # with one of which its files start
    recognises: Callable[[str, ByteStream], bool] | None = None  # or else this, from path and bytes
    family: str = "plain"  # or bag or container. A folder's files are taken from one family
    can_grow: bool = False  # whether it can be read while it is written
    owned: str = ""  # those extensions whose files can be nothing else


def _is_hdf5_after_a_block(path: str, stream: ByteStream) -> bool:
    if stream.live and not stream.magic([b"MATLAB"]):
        return False
    head = stream.peek(2**13 + len(_HDF5), least=1024)
    return any(head.startswith(_HDF5, 2**power) for power in range(9, 14))


def _is_old_matlab(path: str, stream: ByteStream) -> bool:
    pattern = rb"(?s)[\0\x0a\x14\x1e\x28\x32\x01]\0{3}.{8}[\0\x01]\0{3}"
    return path.lower().endswith(".mat") and bool(re.match(pattern, stream.peek(20, least=20)))


def _is_gpx(path: str, stream: ByteStream) -> bool:
    if not stream.magic(_XML_STARTS):
        return False
    head = stream.peek(2**13, least=2**10).replace(b"\0", b"")  # it may be UTF-16
    return bool(re.match(rb"(?s)[^<]{0,8}<.*?(?<=[<:])gpx[\s>]", head))


def _is_anything(path: str, stream: ByteStream) -> bool:
    return True


def _binary(opener: str, extensions: str, *marks: bytes, family: str = "plain") -> Format:
    return Format(opener, extensions, marks, family=family, owned=extensions.split()[0])


FORMATS = (
    _binary("openers.open_npy", "npy", b"\x93NUMPY"),
    _binary("openers.open_parquet", "parquet parq pq", b"PAR1"),
    Format("openers.open_arrow_file", "arrow feather", (b"ARROW1",), owned="arrow feather"),
    Format(
        "openers.open_arrow_stream",
        "arrows ipc",
        (b"\xff\xff\xff\xff",),
        can_grow=True,
        owned="arrows",
    ),
    Format("containers.ros.bag.open_ros1", "bag bag.active", (b"#ROSBAG V",), family="bag"),
    _binary("containers.ros.bag.open_mcap", "mcap", b"\x89MCAP", family="bag"),
    _binary("containers.ros.bag.open_database", "db3", b"SQLite format 3\0", family="bag"),
    _binary("containers.ulog.FlightLog", "ulg", b"ULog\x01\x12\x35", family="container"),
    _binary("containers.tdms.open_tdms", "tdms", b"TDSm", family="container"),
    Format(
        "containers.opening.open_zip",
        "npz xlsx xlsm xlsb ods",
        (b"PK\x03\x04",),
        family="container",
        owned="npz",
    ),
    Format("containers.workbook.Workbook", "xls", (b"\xd0\xcf\x11\xe0",), family="container"),
    Format(
        "containers.hdf5.open_hdf5",
        "h5 hdf hdf5 nc",
        (_HDF5, b"MATLAB 7.3 MAT"),
        _is_hdf5_after_a_block,
        family="container",
        owned="hdf5",
    ),
    Format(
        "containers.matlab.open_matlab", "mat", (b"MATLAB 5.0 MAT",), _is_old_matlab, "container"
    ),
    Format("fixes.gpx.GpxReader", "gpx", recognises=_is_gpx),
    Format(
        "openers.open_text",
        "csv tsv txt dat log nmea nma phd frd jsonl ndjson bin raw",
        recognises=_is_anything,
        can_grow=True,
    ),
)
RAW = Format("openers.open_raw", "", can_grow=True)  # which only --dtype can tell
