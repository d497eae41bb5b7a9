"""The study file, format 1. Keys are named after the arguments of the functions that they fill."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from metanet._errors import suggestion
from metanet.study.values import (
    ByPlace,
    Date,
    Entry,
    Fitted,
    FlowTable,
    Location,
    Number,
    Parameter,
    PlaceTable,
    Range,
    Reading,
    Switch,
    Table,
    Text,
    Texts,
    TimeTable,
    Whole,
    located,
)

Counts = dict[str, ByPlace]  # by compartment; or by place, for the infectious


class Places(Reading):
    map: Location
    id: Texts | None = None
    name: Text | None = None
    population: Text | None = None
    table: Location | None = None
    table_id: Texts | None = None
    match_on: Texts | None = None
    columns: dict[str, Text] = Field({})
    missing: Text = "error"
    parts: Text | None = None
    layer: Text | None = None
    crs: Text | None = None
    latitude: Text | None = None
    longitude: Text | None = None


class Mobility(Entry):
    short = "method"
    method: Text | None = None
    away: ByPlace | None = None
    flows: FlowTable | None = None
    stay: Number | None = None
    distances: Table | None = None
    decay: Text | None = None
    exponent: Number | None = None
    scale: Number | None = None
    attraction: Number | None = None
    objective: Text | None = None
    links: Whole | None = None
    neighbours: Whole | None = None
    tolerance: Number | None = None
    islands: Text | None = None
    hub: Text | None = None
    rewiring: Number | None = None
    seed: Whole | None = None
    topology: Location | None = None
    weight: Text | None = None


class Stratum(Entry):
    share: ByPlace
    away: ByPlace | None = None
    mobility: Mobility | None = None
    parameters: dict[str, ByPlace] = Field({})


class Calibration(Entry):
    cases: PlaceTable
    years: Annotated[list[Whole], Field(min_length=2, max_length=2)] | None = None
    reporting: ByPlace = 1.0


class Simulation(Entry):
    days: Number = 365
    every: Number = 1
    keep: Texts | None = None
    initial: Counts = Field({})
    imports: dict[str, Counts] = Field({})
    stochastic: Switch = False
    runs: Annotated[Whole, Field(ge=1)] = 200
    seed: Annotated[Whole, Field(ge=0)] = 0


class Uncertainty(Entry):
    ranges: dict[str, Range] = Field(min_length=1)
    relative: Switch | list[Text] = False
    samples: Whole = 1000
    level: Number = 0.95
    seed: Whole = 0
    sobol: Switch = False


class Axis(Entry):
    parameter: Text | None = None
    place: Text | None = None
    destination: Text | None = None
    values: list[Number] | None = None
    range: Range | None = None
    points: Annotated[Whole, Field(ge=2, le=100_000)] = 21

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.parameter is None) == (self.destination is None) or (self.destination and not self.place):
            raise ValueError("give a `parameter`, or a `place` and a `destination` for a share of time.")
        if (self.values is None) == (self.range is None) or {"values", "points"} <= self.model_fields_set:
            raise ValueError("give either `values`, or a `range` and its `points`.")
        return self


class Sweep(Entry):
    axes: list[Axis] = Field(min_length=1, max_length=2)
    risk: Switch = False


class Structure(Mobility):
    name: Text | None = None


class Compare(Entry):
    structures: Annotated[list[Structure], Field(min_length=1)] | None = None
    away_values: list[Number] | None = None
    top: Whole | None = None
    rewirings: Whole | None = None
    seed: Whole | None = None


class Fit(Entry):
    cases: TimeTable
    parameters: dict[str, Fitted] = Field({})
    factors: dict[str, Fitted] = Field({})
    initial: dict[str, Fitted] | None = None
    reporting: Fitted = 1.0
    measure: Text = "cases"
    likelihood: Text = "least_squares"
    starts: Whole = 8
    seed: Whole = 0
    level: Number = 0.95


class Intervention(Entry):
    action: Text
    effect: Number
    places: Texts | None = None
    start: Number = 0
    end: Number | None = None


class Target(Entry):
    places: Texts
    efficacy: Number | None = None


class Plan(Entry):
    budget: Number | None = None
    efficacy: Number = 0.8
    costs: ByPlace | None = None


class Settings(Entry):
    """A whole study, from a file or from flags."""

    format: Literal[1]
    title: Text | None = None
    notes: Texts = Field([])
    lang: Annotated[Literal["en", "es"], BeforeValidator(str)] = "en"
    out: Location = Field("results", validate_default=True)
    start: Date | None = None
    model: str | Path = "ross_macdonald"
    places: Places
    mobility: Mobility = Field({}, validate_default=True)
    strata: dict[str, Stratum] = Field({})
    parameters: dict[str, Parameter] = Field({})
    calibration: Calibration | None = None
    simulation: Simulation = Field({}, validate_default=True)
    uncertainty: Uncertainty | None = None
    sweep: Sweep | None = None
    compare: Compare | None = None
    fit: Fit | None = None
    scenarios: dict[str, list[Intervention]] = Field({})
    target: Target | None = None
    plan: Plan | None = None

    @field_validator("model", mode="before")
    @classmethod
    def _model_file(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, str):
            raise ValueError('must be a name or a file in quotes, as in model = "malaria".')
        return str(value) if value.isidentifier() else located(value, info)

    @classmethod
    def hint(cls, key: str) -> str:
        for section, entry in (("places", Places), ("mobility", Mobility), ("simulation", Simulation)):
            if key in entry.model_fields:
                return f" It belongs under [{section}]."
        return suggestion(key, cls.model_fields)
