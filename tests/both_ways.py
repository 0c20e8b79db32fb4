"""Running the same work with the kernels and without."""

import os
from contextlib import ExitStack
from unittest import mock

from tcl_cosim.common import compiled
from tcl_cosim.common.result_cache import ResultCache


def kernels(setting):
    return mock.patch.dict(os.environ, {compiled.VARIABLE: setting})


def both_ways(work, *barred):
    """Its result by numpy, and by the kernels while the `barred` numpy functions would fail.

    Neither may use what the other left in a cache.
    """
    with mock.patch.object(ResultCache, "get", lambda self, find, *inputs: find()):
        with kernels("off"):
            reference = work()
        with kernels("on"), ExitStack() as patches:
            for name in barred:
                patches.enter_context(mock.patch(name, side_effect=AssertionError(name)))
            return reference, work()
