"""How long work tells its caller what is happening."""

import warnings as python_warnings

from ..errors import TclCosimWarning


class Observer:
    """Turns each warning into a Python warning, once, and shows no progress."""

    def __init__(self) -> None:
        self.warnings: list[str] = []

    def warn(self, *texts: str) -> None:
        for text in texts:
            if text not in self.warnings:
                self.warnings.append(text)
                self.show(text)

    def show(self, text: str) -> None:
        python_warnings.warn(text, TclCosimWarning, stacklevel=2)

    def inform(self, text: str) -> None:
        """Something worth knowing that is no cause for doubt."""

    def progress(self, label: str, done: int, total: int) -> None:
        """May be called from another thread."""

    def finish(self) -> None:
        """The work has ended, well or badly."""
