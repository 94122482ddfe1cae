"""The library's advice, as the command line spells it."""

import re

_ARGUMENT = re.compile(
    r"(?<=[ (])(?<!\w\()(time|unit|events|hours|tz|ties|where|by|bid|ask|side|file_tz|date"
    r"|dayfirst|member|count|encoding|min_events|grid|structure|tail|seasonal|method|drift|step"
    r"|max_lag|mark|marks|states|missing|level|common|window|every)="
    r"(\"\w+\"|'\w+'|True|False|\d+(?:\.\d+)?(?:e[+-]\d+)?|(?![\w/]))"
)


def _as_option(match: re.Match[str]) -> str:
    name, value = match[1].replace("_", "-"), (match[2] or "True").strip("\"'")
    return {"True": f"--{name}", "False": f"--no-{name}"}.get(value, f"--{name} {value}")


def as_flags(text: str) -> str:
    return (
        _ARGUMENT.sub(_as_option, text)
        .replace("cumulative()", "--cumulative")
        .replace("timeline()", "--timeline")
    )


def with_flags(facts: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Only the library's own advice changes, and not what it quotes from files."""
    advice = "note", "warning", "branching ratio"
    return [(label, as_flags(text) if label in advice else text) for label, text in facts]
