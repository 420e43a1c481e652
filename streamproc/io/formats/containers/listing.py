"""The table of a recording's topics, for `info`."""

import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from itertools import groupby

import numpy as np
import pyarrow as pa

from streamproc.arrays import text_to_arrow, to_arrow
from streamproc.io.formats.containers.base import Topic, blaming
from streamproc.io.formats.containers.opening import open_container
from streamproc.io.formats.opening import content_of, format_of, opener_of
from streamproc.io.sources.origins import origin_of
from streamproc.notice import tell_all
from streamproc.options.reading import FileOptions


def topics_of(paths: list[str], options: FileOptions) -> list[Topic]:
    """Those of all the parts of a recording, with their rows added up."""
    found: dict[str, Topic] = {}
    for path in paths:
        with closing(origin_of(path).open(lambda: False, options)) as file:
            stream = content_of(path, file, options)[0]
            if (kind := format_of(path, stream, options)).family == "plain":
                continue
            with closing(open_container(opener_of(kind), path, stream, options)) as container:
                with blaming(container.name):
                    topics = container.topics()
                tell_all(container.notices, container.name)
        for topic in topics:
            known = found.get(topic.name, replace(topic, rows=0))
            longer = max(known, topic, key=lambda each: each.rows)
            found[topic.name] = replace(longer, rows=known.rows + topic.rows)
    return list(found.values())


def topic_table(topics: list[Topic]) -> pa.Table:
    rates = np.array([topic.rate or np.nan for topic in topics])
    columns = {
        "topic": text_to_arrow([topic.name for topic in topics]),
        "type": text_to_arrow([topic.type for topic in topics]),
        "rows": to_arrow(np.array([topic.rows for topic in topics], np.int64)),
        "rate": to_arrow(rates, null=np.isnan(rates)),
        "fields": text_to_arrow([describe_fields(topic) for topic in topics]),
    }
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def describe_fields(topic: Topic) -> str:
    return f"({topic.problem})" if topic.problem else ", ".join(_folded(topic.fields))


def _folded(fields: Sequence[str]) -> list[str]:
    """The names, with x[0..2] for x[0], x[1] and x[2]."""
    folded = []
    for stem, run in groupby(fields, lambda name: re.sub(r"\[\d+\]$", "", name)):
        names = list(run)
        folded.append(names[0] if len(names) == 1 else f"{stem}[0..{len(names) - 1}]")
    return folded
