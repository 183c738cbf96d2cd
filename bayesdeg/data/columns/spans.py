"""The unit of measurement of a time column, as its name gives it."""

from typing import NamedTuple

from bayesdeg.data.columns.vocabulary import DAY_WORDS, measure_of, words_of


class Span(NamedTuple):
    """A unit of age. Those of one `kind` can be converted by their `size`."""

    name: str
    kind: str
    size: float


_DAY = 86400
_SPELLINGS = {
    Span("seconds", "time", 1): "s sec secs second seconds",
    Span("minutes", "time", 60): "min mins minute minutes",
    Span("hours", "time", 3600): "h hr hrs hour hours stunden betriebsstunden heures horas",
    Span("days", "time", _DAY): " ".join(["d", *DAY_WORDS]),
    Span("weeks", "time", 7 * _DAY): "wk wks week weeks",
    Span("months", "time", 365.25 * _DAY / 12): "month months",
    Span("years", "time", 365.25 * _DAY): "yr yrs year years",
    Span("km", "distance", 1): "km kilometre kilometres kilometer kilometers",
    Span("miles", "distance", 1.609344): "mi mile miles",
    Span("cycles", "cycles", 1): "cycle cycles zyklen",
    Span("kilocycles", "cycles", 1e3): "kilocycle kilocycles",
    Span("megacycles", "cycles", 1e6): "megacycle megacycles",
}
_SPANS = {word: span for span, words in _SPELLINGS.items() for word in words.split()}
_MULTIPLES = {"k", "x", "hundred", "hundreds", "thousand", "thousands", "million", "millions"}


def span_of(name: str) -> Span | None:
    """None for a name that gives none, several, or a multiple such as "1000 h". What stands in brackets comes first."""
    inside, outside = words_of(measure_of(name)), words_of(name)
    if any(word.isdigit() or word in _MULTIPLES for word in (*inside, *outside)):
        return None
    found = {_SPANS[word] for word in inside if word in _SPANS} or {_SPANS[word] for word in outside if word in _SPANS}
    return found.pop() if len(found) == 1 else None
