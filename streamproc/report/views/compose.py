"""A whole page: the answer and the warnings first, then the view, then how it was read."""

from dataclasses import dataclass, field

from streamproc import __version__, checks
from streamproc.errors import InputError
from streamproc.messages import plural
from streamproc.notice import Notice, listeners, tell_all
from streamproc.options.viewing import VIEWS
from streamproc.report import markup
from streamproc.report.markup import Part
from streamproc.report.stage import MOST_SHOWN, ViewStage
from streamproc.report.views import clock, inertial, track
from streamproc.report.views.common import Channel, dynamic_stability

_VIEWS = {"clock": clock.view, "inertial": inertial.view, "track": track.view}


@dataclass
class Subject:
    """One recording. `words` are the inputs and flags with which a command reads it alike."""

    name: str
    stage: ViewStage
    notices: list[Notice]  # those of its run
    words: list[str] = field(default_factory=list)
    channels: int = 0  # how many it has, if the stage was given only some


def compose(subjects: list[Subject], is_final: bool = False) -> list[Part]:
    """The parts of the page. If it `is_final`, its own warnings are told too."""
    first = subjects[0].stage.parts[0]
    views = {each.stage.parts[0].reading.view: each.name for each in subjects}
    if len(views) > 1:
        seen = " and ".join(f"{name} is read as {VIEWS[view]}" for view, name in views.items())
        raise InputError(f"{seen}; --view says what they all are")
    first.threads.settle()
    channels = [channel for each in subjects for channel in _channels(each, len(subjects) > 1)]
    view = _VIEWS[first.reading.view](channels)
    if is_final:
        tell_all(view.warnings)
    owned = [(each.name if len(subjects) > 1 else None, each) for each in subjects]
    heard = [notice.about(owner) for owner, each in owned for notice in each.notices]
    allowed = {code for listener in listeners() for code in listener.allowed}
    # The paragraph on the reading says what a view was guessed from, and the answer has verdicts.
    unshown = {"view-guessed", "mask-passed", "mask-failed"} | allowed
    shown = [notice for notice in [*heard, *view.warnings] if notice.code not in unshown]
    warnings = [notice.text for notice in shown if notice.is_warning]
    parts = [
        markup.bullets(view.answer or ["There is too little to give an answer."], "answer"),
        markup.bullets(list(dict.fromkeys(warnings)), "warning"),
        *(
            markup.paragraph(": ".join(filter(None, [owner, _reading(each)])))
            for owner, each in owned
        ),
        *dynamic_stability(channels),
        *view.parts,
        markup.heading("How it was read"),
        markup.bullets([notice.text for notice in shown if not notice.is_warning]),
    ]
    parts += [markup.command(words) for each in subjects for words in _commands(each)]
    return [
        *parts,
        Part(markup.element("p", f"Made by streamproc {__version__}.", class_="absent")),
    ]


def _channels(subject: Subject, is_compared: bool) -> list[Channel]:
    found = [
        Channel(name, part, place)
        for part in subject.stage.parts
        for place, name in enumerate(part.source.names[:MOST_SHOWN])
    ][:MOST_SHOWN]
    for channel in found if is_compared else ():
        channel.label = subject.name if len(found) == 1 else f"{subject.name}: {channel.name}"
    return found


def _reading(subject: Subject) -> str:
    stage = subject.stage.parts[0]
    reading, samples = stage.reading, stage.traces[0].samples
    count = subject.channels or sum(len(part.source.names) for part in subject.stage.parts)
    missing = max(
        [bank.counts["missing"] for bank in stage.banks] or [t.missing for t in stage.traces]
    )
    others = " or ".join(f"--view {name}" for name in VIEWS if name != reading.view)
    guess, up_to = (
        "a guess, " if reading.is_guess else "",
        "up to " if count > 1 and missing else "",
    )
    hidden = f" Only the first {MOST_SHOWN} channels are shown; see --column."
    return (
        f"Read as {VIEWS[reading.view]} ({guess}{reading.reason}): "
        f"{plural(samples, 'sample')}, {stage.source.dt:g} s apart, of which "
        f"{up_to}{missing:,} are missing. "
        f"To change that, give {others}."
        + (_kind(stage) if reading.view == "clock" else "")
        + (hidden if count > MOST_SHOWN else "")
    )


def _spelled(nominal: float) -> str:
    """With every digit that was given."""
    return str(checks.exact(nominal)).removesuffix(".0")


def _kind(stage: ViewStage) -> str:
    reading = stage.reading
    if reading.assumes_phase:
        return " The values are assumed to be phase; frequency data needs --kind frequency."
    if not reading.nominal:
        return f" The values are taken as {stage.kind or reading.kind}."
    guess = "" if stage.nominal else ", a guess that --nominal changes"
    return f" The values are taken as readings in Hz about {_spelled(reading.nominal)}{guess}."


def _commands(subject: Subject) -> list[list[str]]:
    stage, words = subject.stage.parts[0], subject.words
    reading = stage.reading
    if not words or reading.view == "track":
        return [["smooth", *words, "-o", "smoothed.parquet"], ["design", *words]] if words else []
    kind = [] if "--kind=events" in words else ["--kind", reading.kind]
    more = ["--stat", ",".join(stage.banks[0].stats)]
    more += ["--nominal", _spelled(reading.nominal)] if reading.nominal else []
    given = {name: getattr(stage, name) for name in ("unit", "mask", "outliers")}
    more += [f"--{name}={value}" for name, value in given.items() if value]
    more += ["--coefficients"] if reading.view == "inertial" else []
    return [["stability", *words, *kind, *more], ["spectrum", *words, *kind]]
