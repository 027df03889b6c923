"""The comparisons that the interfaces share."""

from collections.abc import Iterable, Iterator
from typing import Any

Node = dict[str, Any]


def changed(where: str, old: Node, new: Node, *keys: str) -> Iterator[str]:
    for key in keys:
        if old.get(key) != new.get(key):
            yield f"{where}: {key} changed from {old.get(key)!r} to {new.get(key)!r}"


def removed(where: str, old: Iterable[str], new: Iterable[str]) -> Iterator[str]:
    for name in sorted(set(old) - set(new)):
        yield f"{where}{name}: removed"


def kept(old: Node, new: Node) -> Iterator[tuple[str, Any, Any]]:
    return ((name, old[name], new[name]) for name in old if name in new)


def fewer_values(where: str, old: list[Any] | None, new: list[Any] | None) -> Iterator[str]:
    """`None` allows every value."""
    if new is None:
        return
    if old is None:
        yield f"{where}: newly limited to {new}"
    elif lost := [value for value in old if value not in new]:
        yield f"{where}: values removed: {lost}"


def tighter(where: str, old: Node, new: Node, lower: Iterable[str], upper: Iterable[str]) -> Iterator[str]:
    for keys, sign in ((lower, 1), (upper, -1)):
        for key in keys:
            if key in new and (key not in old or sign * float(new[key]) > sign * float(old[key])):
                yield f"{where}: {key} tightened from {old.get(key)} to {new[key]}"


def other_pattern(where: str, old: str | None, new: str | None) -> Iterator[str]:
    """A pattern is known to be wider only when it is the old one with alternatives after it."""
    if new is not None and new != old and not (old and new.startswith(f"{old}|")):
        yield f"{where}: pattern changed from {old!r} to {new!r}; to widen it, append `|` and the rest"
