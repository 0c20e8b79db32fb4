"""Progress and warnings on standard error."""

import sys
from datetime import timedelta
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from ..errors import printable
from ..simulation.observer import Observer

_LINE_EVERY_S = 10.0


class ShownProgress(Observer):
    """A bar with the time left, or a line now and then where the output is not a terminal."""

    def __init__(self) -> None:
        super().__init__()
        self._console = Console(stderr=True)
        self._bar: Progress | None = None
        self._started_s: float | None = None
        self._next_s = 0.0

    def inform(self, text: str) -> None:
        print(printable(text), file=sys.stderr, flush=True)

    def progress(self, label: str, done: int, total: int) -> None:
        now_s = monotonic()
        self._started_s = self._started_s or now_s
        if now_s < self._next_s or not total:
            return
        if self._console.is_terminal or self._console.is_jupyter:
            self._next_s = now_s + 0.1
            self._draw(label, done, total)
            return
        self._next_s = now_s + (_LINE_EVERY_S if now_s > self._started_s else 1.0)
        left_s = round((now_s - self._started_s) * (total - done) / max(done, 1))
        left = f", about {timedelta(seconds=left_s)} left" if done else ""
        self.inform(f"{label}: {done / total:.0%} done{left}")

    def _draw(self, label: str, done: int, total: int) -> None:
        if self._bar is None:
            name = TextColumn("{task.description:<14.45}", markup=False)
            columns = name, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
            self._bar = Progress(*columns, console=self._console, transient=True)
            self._task = self._bar.add_task(label, total=total)
            self._bar.start()
        self._bar.update(self._task, description=label, completed=done, total=total)

    def finish(self) -> None:
        if self._bar is not None:
            self._bar.stop()


class TerminalObserver(ShownProgress):
    """Prints warnings as plain lines, even when `quiet`."""

    def __init__(self, quiet: bool) -> None:
        super().__init__()
        self._quiet = quiet

    def show(self, text: str) -> None:
        print(f"warning: {printable(text)}", file=sys.stderr, flush=True)

    def inform(self, text: str) -> None:
        if not self._quiet:
            super().inform(text)

    def progress(self, label: str, done: int, total: int) -> None:
        if not self._quiet:
            super().progress(label, done, total)
