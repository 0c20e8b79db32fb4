"""How long work tells its caller what is happening."""

import warnings

from ..errors import TclCosimWarning


class Observer:
    """Turns each remark into a Python warning, once, and shows no progress."""

    def __init__(self) -> None:
        self.remarks: list[str] = []

    def remark(self, *texts: str) -> None:
        for text in texts:
            if text not in self.remarks:
                self.remarks.append(text)
                self.warn(text)

    def warn(self, text: str) -> None:
        warnings.warn(text, TclCosimWarning, stacklevel=2)

    def inform(self, text: str) -> None:
        """Something worth knowing that is no cause for doubt."""

    def progress(self, label: str, done: int, total: int) -> None:
        """May be called from another thread."""

    def finish(self) -> None:
        """The work has ended, well or badly."""
