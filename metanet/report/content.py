"""What a report is made from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from scipy.sparse import sparray

from metanet.analysis.compare import Comparison
from metanet.analysis.equilibrium import Equilibrium
from metanet.analysis.growth import Growth
from metanet.analysis.periodic import MonthlyR0
from metanet.analysis.reproduction import Connectivity
from metanet.analysis.uncertainty import Uncertainty
from metanet.control.plan import Plan
from metanet.control.scenarios import Scenarios
from metanet.control.target import Target
from metanet.engine.run import Run
from metanet.engine.system import System
from metanet.inference.fitted import Fit
from metanet.inference.transmission import Transmission


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Content:
    """A study's results. Each is what the function of that name returned; a page omits those left out.

    ``r0``, ``risk``, ``connectivity`` and ``risk_matrix`` are of ``system``, which is the calibrated one
    after ``infer_transmission``. If it varies in time, they are of ``system.at(day)``.
    """

    title: str
    system: System
    r0: float
    risk: pd.DataFrame
    connectivity: Connectivity
    risk_matrix: sparray | None  # None if it is too large to form
    day: float = 0.0

    run: Run | None = None  # keeping "incidence", or else "I"
    bands: pd.DataFrame | None = None  # Ensemble.bands(name), of the whole network
    bands_of: str = "I"  # that name
    equilibrium: Equilibrium | None = None
    growth: Growth | None = None
    outbreak_probability: pd.Series | None = None
    sensitivity: pd.Series | None = None
    uncertainty: Uncertainty | None = None
    comparison: Comparison | None = None
    periodic_r0: float | None = None
    monthly_r0: MonthlyR0 | None = None
    transmission: Transmission | None = None  # from infer_transmission
    fit: Fit | None = None
    scenarios: Scenarios | None = None
    target: Target | None = None
    plan: Plan | None = None

    inputs: Mapping[str, str] = field(default_factory=dict)  # each file's SHA-256, by its name
    settings: Mapping[str, Any] = field(
        default_factory=dict
    )  # the study file's tables, as TOML can hold them
    assumed: Collection[str] = ()  # parameters that the study set by hand, and did not read from a file
    notes: Sequence[str] = ()  # in English, for the appendix, beside those of the system
