"""Asks the questions, and words the answers."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import StrEnum
from typing import NamedTuple

from .target import CannotAsk, Failed
from .visit import Visit

# It raises unless the answer is yes, and may give something that it measured.
Check = Callable[[Visit], str | None]


class Verdict(StrEnum):
    PASS = "pass"
    FAIL = "FAIL"
    UNASKED = "cannot be asked here"


class Outcome(NamedTuple):
    question: str
    verdict: Verdict
    detail: str

    def __str__(self) -> str:
        return f"{self.verdict:<21} {self.question}{': ' if self.detail else ''}{self.detail}"


def ask(visit: Visit, checks: Mapping[str, Check]) -> Iterator[Outcome]:
    for question, check in checks.items():
        try:
            verdict, detail = Verdict.PASS, check(visit) or ""
        except CannotAsk as reason:
            verdict, detail = Verdict.UNASKED, str(reason)
        except Failed as cause:
            verdict, detail = Verdict.FAIL, str(cause)
        except Exception as error:  # An answer that nobody foresaw must not cost the other questions theirs.
            verdict, detail = Verdict.FAIL, f"{type(error).__name__}: {error}"
        yield Outcome(question, verdict, detail)


def summary(outcomes: Iterable[Outcome]) -> str:
    count = Counter(outcome.verdict for outcome in outcomes)
    return f"{count[Verdict.PASS]} passed, {count[Verdict.FAIL]} failed, {count[Verdict.UNASKED]} cannot be asked here"
