"""Pictures of systems and results.

Each function takes ``ax`` (by default, a new pyplot figure) and ``lang`` (``"en"`` or ``"es"``), and returns
the matplotlib axes, or an array of them for several panels. The public names are those in ``__init__.pyi``.
They load on first use, so that a map does not wait for the code behind a fit.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
