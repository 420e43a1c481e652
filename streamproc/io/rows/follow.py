"""The rows of a followed log, through all the files that it is rotated into."""

import io
from collections.abc import Callable, Iterator

from streamproc.io.formats.marks import LogPlace, Mark
from streamproc.io.formats.opening import content_of, open_reader
from streamproc.io.formats.reader import NoRows, Piece, Reader
from streamproc.io.sources.logs import Log, LogFile
from streamproc.io.sources.streams import FileStream, Stopped
from streamproc.notice import tell
from streamproc.options.reading import FileOptions


class Follower:
    """`template` is the reader of the last file that had a header of its own.

    A file without one is read like it. With `resume`, reading goes on at that mark.
    """

    def __init__(self, followed: Log, options: FileOptions, resume: Mark | None) -> None:
        self._log, self._options = followed, options
        self._file: LogFile | None = None
        self._resume = resume if resume and resume.log else None
        self._opening = self._resume.log.opening if self._resume and self._resume.log else b""
        try:
            if self._opening:
                stored = FileStream(followed.path, io.BytesIO(self._opening))
                self.template = open_reader(followed.path, stored, options)
            else:
                self.template = self._open_first()
        except BaseException:
            self.close()
            raise

    def _open_first(self) -> Reader:
        place = self._resume and self._resume.log
        file = self._file = (place and self._log.reopen(place.trace)) or self._log.first()
        while True:
            try:
                return self._as_template(open_reader(self._log.path, file, self._options))
            except NoRows:
                if not file.finished:
                    raise
            file = self._move_on()

    def _as_template(self, reader: Reader) -> Reader:
        assert self._file is not None
        if reader.opening_size:
            self._opening = (self._file.opening or b"")[: reader.opening_size]
            self.template = reader
        self._file.opening = None
        return reader

    def _move_on(self) -> LogFile:
        assert self._file is not None
        trace = self._file.trace
        self._file.close()
        self._file = self._log.after(trace)
        return self._file

    def _continued(self, previous: Reader | None, check: Callable[[Reader], None]) -> Reader:
        assert self._file is not None
        content, codec = content_of(self._log.path, self._file, self._options)
        reader = self.template.continued(content, previous)
        check(reader)
        if codec and reader.opening_size:
            reader.opening_size = len(self._file.opening or b"")
        return self._as_template(reader)

    def pieces(
        self, place: int, columns: list[str], check: Callable[[Reader], None]
    ) -> Iterator[Piece]:
        """The rows with their marks, until `Stopped`. `check` sees each new reader."""
        reader, within = self.template, self._resume.within if self._resume else None
        if self._file is None:
            assert self._resume and self._resume.log
            self._file = self._log.reopen(self._resume.log.trace)
            if self._file is None:
                self._file, within = self._log.after(self._resume.log.trace), None
            reader = self._continued(None, check)
        try:
            while True:
                for piece in reader.pieces(columns, within):
                    assert piece.within is not None
                    piece.mark = Mark(
                        place, piece.within, LogPlace(self._file.trace, self._opening)
                    )
                    yield piece
                if not self._file.finished:
                    return
                self._move_on()
                following = self._continued(reader, check)
                yield from filter(None, [reader.last_piece(columns, ended=True)])
                reader, within = following, None
        except Stopped:
            if self._log.stopping.spent:
                tell("stopped", f"stopped before the end of {self._log.path}, which is far ahead")
            if piece_left := reader.last_piece(columns, ended=not self._log.waits):
                piece_left.provisional = True
                yield piece_left
            raise

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
