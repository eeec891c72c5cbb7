"""Blind source separation from parts that combine freely."""

import lazy_loader

__version__ = "0.1.0"

# The public names are in __init__.pyi. Loading them late spares `bsskit --help` the wait for Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
