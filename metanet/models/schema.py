"""The model file, format 1."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Role = Literal["abundance", "biting", "lifespan", "treatment"]


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class CompartmentEntry(_Entry):
    description: str = ""
    infected: bool = False
    layer: str | None = Field(None, pattern=r"^weight(_[a-z0-9]+)*$")
    remainder: str | None = None
    start: float | str | None = None


class ParameterEntry(_Entry):
    description: str = ""
    default: float | str | None = None
    otherwise: float | None = None
    on: Literal["group", "patch"] | None = None
    min: float = 0.0
    max: float | None = None
    role: Role | None = None
    unit: str = ""
    source: str = ""


class FlowEntry(_Entry):
    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    rate: float | str


class ModelFile(_Entry):
    format: Literal[1]
    name: str = "model"
    description: str = ""
    source: str = ""
    mosquitoes_on: Literal["group", "patch"] = "patch"
    report: list[str] = []
    flows: list[FlowEntry] = Field(max_length=500)
    humans: dict[str, CompartmentEntry] = Field(min_length=1, max_length=100)
    mosquitoes: dict[str, CompartmentEntry] = Field({}, max_length=100)
    parameters: dict[str, ParameterEntry] = Field({}, max_length=500)
    definitions: dict[str, float | str] = Field({}, max_length=500)


KEYS = [
    field.alias or name
    for entry in (ModelFile, CompartmentEntry, ParameterEntry, FlowEntry)
    for name, field in entry.model_fields.items()
]
