"""How long work talks to whoever started it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

from ..solvers.errors import Cancelled

Item = TypeVar("Item")
GOOD, DOUBTFUL, UNUSABLE = VERDICTS = ("Good", "Doubtful", "Unusable")


class Finding(NamedTuple):
    """One plain sentence: what was seen, what was done about it and what the user can do."""

    text: str
    verdict: str


class Monitor:
    """Log, progress and cancellation. This base keeps the log in lists and never cancels."""

    def __init__(self) -> None:
        self.infos: list[str] = []
        self.warnings: list[str] = []
        self.findings: list[Finding] = []
        # The part of the whole job that stages divide, and the current stage within it.
        self._frame = self._span = (0.0, 1.0)

    def info(self, text: str) -> None:
        self.infos.append(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)

    def find(self, text: str, verdict: str = DOUBTFUL) -> None:
        """Warn of something that bears on whether the result can be trusted."""
        if Finding(text, verdict) not in self.findings:
            self.findings.append(Finding(text, verdict))
            self.warn(text)

    @property
    def verdict(self) -> str:
        return max((each.verdict for each in self.findings), key=VERDICTS.index, default=GOOD)

    def judge(self) -> dict[str, str]:
        """End the log with the verdict, and give it with the findings, the worst first."""
        texts = [each.text for each in self.worst_first]
        if texts:
            self.warn("\n".join([f"Verdict: {self.verdict}.", *(f"- {text}" for text in texts)]))
        else:
            self.info(f"Verdict: {self.verdict}.")
        return {"VERDICT": self.verdict, "FINDINGS": "\n".join(texts)}

    @property
    def worst_first(self) -> list[Finding]:
        return sorted(self.findings, key=lambda each: -VERDICTS.index(each.verdict))

    def is_cancelled(self) -> bool:
        return False

    def show_progress(self, fraction: float) -> None:
        """Display how much of the whole job is done."""

    def check(self) -> None:
        """Raise `Cancelled` if the user asked to stop. Safe on any thread."""
        if self.is_cancelled():
            raise Cancelled

    def stage(self, start: float, end: float) -> None:
        """Let the progress that follows fill this share of the job, or of the current `part`."""
        low, high = self._frame
        self._span = (low + start * (high - low), low + end * (high - low))

    @contextmanager
    def part(self, start: float, end: float) -> Iterator[None]:
        """A stage for a step that has stages of its own. Parts may be nested."""
        self.stage(start, end)
        outer, self._frame = self._frame, self._span
        try:
            yield
        finally:
            self._frame = outer

    def progress(self, fraction: float) -> None:
        """Report how much of the current stage is done, and stop if cancelled."""
        self.check()
        start, end = self._span
        self.show_progress(start + fraction * (end - start))

    def track(self, items: Sequence[Item]) -> Iterator[Item]:
        """Iterate with progress and cancellation."""
        for done, item in enumerate(items):
            self.progress(done / len(items))
            yield item
        self.progress(1)
