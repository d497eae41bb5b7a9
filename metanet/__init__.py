"""Mosquito-borne disease on networks of places.

The public names are those listed in ``__init__.pyi``, and those of ``metanet.mobility`` and
``metanet.plot``. Everything else is private. Names load on first use, so importing is instant.
"""

import lazy_loader

from metanet._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
