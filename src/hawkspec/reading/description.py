"""A dataset's account of itself."""

from collections.abc import Sequence
from typing import TypeAlias

from hawkspec._support.layout import layout
from hawkspec.events.observation import Provenance
from hawkspec.events.provenance import doubts_of, notes_of, reading_facts
from hawkspec.moments.record import Dropped

Summary: TypeAlias = dict[str, object]


def summarise(
    sources: Sequence[Provenance], counts: dict[str, int], files: int, dropped: Sequence[Dropped]
) -> Summary:
    return {
        "reading": reading_facts(sources),
        "files": files,
        "realizations": len(sources),
        "names": list(counts),
        "counts": list(counts.values()),
        "clock": max(source.clock for source in sources),
        "ties": sum(source.tied for source in sources),
        "dropped": [day._asdict() for day in dropped],
        "notes": notes_of(sources),
        "warnings": doubts_of(sources),
    }


def in_words(
    sources: Sequence[Provenance], counts: dict[str, int], files: int, dropped: Sequence[Dropped]
) -> str:
    events = ", ".join(f"{name}: {count:,}" for name, count in counts.items())
    clock, tied = max(source.clock for source in sources), sum(source.tied for source in sources)
    fate = "merged" if any(source.merged for source in sources) else "kept"
    fate = "jittered" if any(source.jittered for source in sources) else fate
    facts = [
        *reading_facts(sources).items(),
        ("events", events.removeprefix("0: ") if len(counts) == 1 else events),
        ("clock", f"{clock:g} s" if clock else "no resolution shows"),
        ("ties", f"{tied:,}, {fate}" if tied else "none"),
        *[("order", "rows out of time order were sorted")] * any(s.reordered for s in sources),
        *(("dropped", f"{day.label} ({day.events} events)") for day in dropped[:10]),
        *(("note", note) for note in notes_of(sources)),
        *(("warning", doubt) for doubt in doubts_of(sources)),
    ]
    return layout(f"{len(sources)} realization(s) from {files} file(s) or table(s)", facts)
