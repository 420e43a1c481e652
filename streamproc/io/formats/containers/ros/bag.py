"""A bag as a container: its topics, and the choice among them."""

from dataclasses import dataclass

import numpy as np

from streamproc.errors import InputError
from streamproc.io.formats.containers.base import Container, Topic, find_topic, library
from streamproc.io.formats.containers.ros.database import Database
from streamproc.io.formats.containers.ros.mcap import Mcap
from streamproc.io.formats.containers.ros.ros1 import Ros1
from streamproc.io.formats.containers.ros.storage import Messages, Storage
from streamproc.io.formats.reader import Reader
from streamproc.io.sources.streams import FileStream
from streamproc.options.reading import FileOptions


def open_ros1(file: FileStream, path: str | None, options: FileOptions) -> Container:
    library("rosbags", file.name, "a ROS 1 bag")
    return Bag(Ros1(file))


def open_mcap(file: FileStream, path: str | None, options: FileOptions) -> Container:
    library("rosbags", file.name, "an MCAP file")
    return Bag(Mcap(file))


def open_database(file: FileStream, path: str | None, options: FileOptions) -> Container:
    library("rosbags", file.name, "an SQLite database, perhaps a ROS 2 bag")
    return Bag(Database(file, path))


@dataclass
class _Seen:
    first: Messages  # one of them
    rows: int = 0
    earliest: float = np.inf
    latest: float = -np.inf


class Bag(Container):
    def __init__(self, storage: Storage) -> None:
        super().__init__(storage.name)
        self._storage, self.format = storage, storage.format
        if storage.is_cut:
            self.notices.add(
                "file-damaged", "it was cut short or never closed, and is read as far as it goes"
            )

    def _survey(self) -> dict[str, _Seen]:
        """The topics that have messages, from a reading of the whole file."""
        storage, seen = self._storage, dict[str, _Seen]()
        for messages in storage.messages(None):
            for number in np.unique(messages.channels):
                places, topic = (
                    np.flatnonzero(messages.channels == number),
                    storage.topic_of(number),
                )
                if topic not in seen:
                    seen[topic] = _Seen(messages.only(places[:1]))
                own, times = seen[topic], messages.times[places] * 1e-9
                own.rows += len(places)
                own.earliest, own.latest = (
                    min(own.earliest, times.min()),
                    max(own.latest, times.max()),
                )
        return dict(sorted(seen.items()))

    def topics(self) -> list[Topic]:
        from streamproc.io.formats.containers.ros.topic import Undecodable, fields_of

        topics = []
        for name, seen in self._survey().items():
            channel, span = (
                self._storage.channels[seen.first.channels[0]],
                seen.latest - seen.earliest,
            )
            try:
                fields, problem = fields_of(self._storage, seen.first), ""
            except Undecodable as reason:
                fields, problem = [], str(reason)
            rate = (seen.rows - 1) / span if span > 0 else None
            topics.append(Topic(name, seen.rows, rate, fields, channel.type, problem))
        return topics

    def reader(self, wanted: str | None) -> Reader:
        from streamproc.io.formats.containers.ros.topic import TopicReader, Undecodable

        storage = self._storage
        names = sorted({each.topic for each in storage.channels.values()})
        if wanted is None:
            is_alone = storage.is_listed and len(names) == 1
            wanted = names[0] if is_alone else self.only_topic(self.topics())
        topic = find_topic(wanted, names if storage.is_listed else list(self._survey()))
        try:
            first = next(storage.batches_of(topic), None) if topic else None
            if topic is None or first is None:
                raise self.no_such_topic(
                    wanted, list(self._survey()) if topic or not names else names
                )
            return TopicReader(storage, topic, first)
        except Undecodable as reason:
            raise InputError(f"{self.name}: the topic {topic} cannot be read: {reason}") from None

    def close(self) -> None:
        self._storage.close()
