"""Air-conditioner ensembles under demand response, co-simulated with pandapower through mosaik.

The names in ``__all__`` are the public interface. The sub-packages are private.
"""

import lazy_loader

# `__init__.pyi` lists the names. Each is imported on first use, because mosaik gives a subprocess
# only ten seconds to start.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
