"""Pictures of systems and results.

Each function takes ``ax`` (by default, a new pyplot figure) and ``lang`` (``"en"`` or ``"es"``), and returns
the matplotlib axes, or an array of them for several panels.
"""

from metanet.plot.arrows import flow_map
from metanet.plot.epidemics import curves
from metanet.plot.maps import choropleth, r0_map, risk_map

__all__ = ["choropleth", "curves", "flow_map", "r0_map", "risk_map"]
