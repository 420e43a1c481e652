"""Telling what the automatic smoother has met in its channels."""

from collections import Counter

from streamproc.messages import listing, plural
from streamproc.notice import tell

FEWEST = 7  # readings that give estimates in every form
_SPARSE = 0.25  # the share of the samples that have a reading
_TOLD = 8  # channels whose findings are told one by one


def tell_of_findings(found: dict[str, Counter[str]]) -> None:
    """`found` has the `counts` of each channel's operator, and its `samples`."""
    if few := [name for name, counts in found.items() if counts["readings"] < FEWEST]:
        tell(
            "too-few-samples",
            f"{listing(few)}: too few readings for estimates, which take {FEWEST}",
        )
    sparse = [
        name
        for name, counts in found.items()
        if FEWEST <= counts["readings"] < _SPARSE * counts["samples"]
    ]
    if sparse:
        tell(
            "sparse-readings",
            f"{listing(sparse)}: the readings are sparse, so each is used at its true time",
        )
    troubled = [name for name, counts in found.items() if counts["wild"] or counts["jumps"]]
    for name in troubled[:_TOLD]:
        tell("left-out-readings", f"{name}: {in_words(found[name])}")
    if others := troubled[_TOLD:]:
        together = sum((found[name] for name in others), Counter[str]())
        tell("left-out-readings", f"{listing(others)}: {in_words(together)}")


def in_words(counts: Counter[str]) -> str:
    findings = []
    if counts["wild"]:
        findings.append(f"left out {plural(counts['wild'], 'wild reading')}")
    if counts["jumps"]:
        findings.append(f"found {plural(counts['jumps'], 'jump')}, not taken for motion")
    return "; ".join(findings)
