"""Opening a container, and one of its topics."""

from contextlib import closing
from typing import Any

from streamproc.errors import InputError
from streamproc.io.formats.containers.base import Container, blaming
from streamproc.io.formats.reader import Reader
from streamproc.io.sources.pipes import as_file
from streamproc.io.sources.streams import ByteStream, FileStream
from streamproc.messages import plural
from streamproc.options.reading import FileOptions


def open_container(opens: Any, path: str, stream: ByteStream, options: FileOptions) -> Container:
    file = as_file(stream)
    file.file.seek(0)
    with blaming(stream.name):
        container: Container = opens(file, path if file is stream else None, options)
    container.file = file
    return container


def topic_reader(container: Container, options: FileOptions) -> Reader:
    """The reader of the topic that the options name. Closing it closes the container."""
    try:
        with blaming(container.name):
            reader = container.reader(options.topic)
    except BaseException:
        container.close()
        raise
    reader.format = f"{container.format}, {reader.topic}" if reader.topic else container.format
    reader.options_used, reader.grows = reader.options_used | {"topic"}, False
    reader.notices += [each.about(container.name) for each in container.notices]
    reader.on_close = container.close
    return reader


def open_zip(stream: FileStream, path: str | None, options: FileOptions) -> Container:
    import zipfile

    from streamproc.io.formats.containers import npz, workbook

    try:
        with closing(zipfile.ZipFile(stream.file)) as archive:
            members = archive.infolist()
    except zipfile.BadZipFile:
        raise InputError(
            f"{stream.name} is a zip archive, .npz file or spreadsheet that is damaged or cut short"
        ) from None
    names = {member.filename for member in members}
    if any(name.endswith(".npy") for name in names):
        return npz.open_npz(stream)
    if any(name.lower().startswith("xl/") for name in names) or "content.xml" in names:
        workbook.check_archive(stream)
        return workbook.Workbook(stream, path, options)
    raise InputError(
        f"{stream.name} is a zip archive of {plural(len(names), 'file')}, and no .npz file or "
        "workbook; unpack it"
    )
