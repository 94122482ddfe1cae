"""A dataset's account of itself."""

from typing import NamedTuple

from hawkspec._support.layout import layout
from hawkspec.events.provenance import Provenance, doubts_of, notes_of, reading_facts
from hawkspec.moments.records import Dropped


class Survey(NamedTuple):
    sources: list[Provenance]
    counts: dict[str, int]
    files: int
    dropped: tuple[Dropped, ...]
    left_out: dict[str, int]

    @property
    def warnings(self) -> list[str]:
        return doubts_of(self.sources)


def summarise(survey: Survey) -> dict[str, object]:
    sources = survey.sources
    return {
        "reading": reading_facts(sources),
        "files": survey.files,
        "realizations": len(sources),
        "names": list(survey.counts),
        "counts": list(survey.counts.values()),
        "clock": max(source.clock for source in sources),
        "ties": sum(source.tied for source in sources),
        "left_out": survey.left_out,
        "dropped": [day._asdict() for day in survey.dropped],
        "notes": notes_of(sources),
        "warnings": survey.warnings,
    }


def in_words(survey: Survey) -> str:
    sources, counts, files, dropped, left_out = survey
    events = ", ".join(f"{name}: {count:,}" for name, count in counts.items())
    clock, tied = max(source.clock for source in sources), sum(source.tied for source in sources)
    fate = "merged" if any(source.merged for source in sources) else "kept"
    fate = "jittered" if any(source.jittered for source in sources) else fate
    facts = [
        *reading_facts(sources).items(),
        ("events", events.removeprefix("0: ") if len(counts) == 1 else events),
        ("clock", f"{clock:g} s" if clock else "no resolution shows"),
        ("ties", f"{tied:,}, {fate}" if tied else "none"),
    ]
    if any(source.reordered for source in sources):
        facts.append(("order", "rows out of time order were sorted"))
    facts += [
        *(("left out", f"{count:,} {what}") for what, count in left_out.items()),
        *(("dropped", f"{day.label} ({day.events} events)") for day in dropped[:10]),
        *(("note", note) for note in notes_of(sources)),
        *(("warning", doubt) for doubt in survey.warnings),
    ]
    return layout(f"{len(sources)} realization(s) from {files} file(s) or table(s)", facts)
