"""Finding a model's parameters by what they do, for analyses that change them."""

from metanet._errors import ModelError, listing
from metanet.analysis.reproduction import r0
from metanet.engine.system import System, require_system
from metanet.models.program import Array, Side, following
from metanet.models.schema import Role

_MEANING = {
    "abundance": "the number of mosquitoes",
    "biting": "how often mosquitoes bite",
    "lifespan": "the death rate of mosquitoes",
    "treatment": "the rate of recovery",
}


def with_role(system: System, role: Role) -> list[str]:
    """The parameters that the model declares with ``role``. There is at least one."""
    require_system(system)
    if names := system.model.with_role(role):
        return names
    why = ""
    if role == "abundance":
        why = (
            " A model has none when transmission follows shares of the mosquitoes and not their number, so "
            "that abundance has no effect on R0, and cases say nothing about it."
        )
    raise ModelError(
        f"{system.model.name} declares no parameter for {_MEANING[role]}.{why} Use another model, such as "
        f'ross_macdonald, or in a model file of your own give the parameter role = "{role}".'
    )


def abundance(system: System) -> str:
    """The one parameter that sets the number of mosquitoes. Refused if R0 does not depend on it."""
    name, *others = with_role(system, "abundance")
    if others:
        raise ModelError(
            f'{system.model.name} gives role = "abundance" to {listing([name, *others])}. Keep it on one: '
            "the parameter that scales all the mosquitoes of a patch."
        )
    if not _matters(system.at(0.0), name):
        raise ModelError(
            f"In {system.model.name}, mosquito abundance ({name!r}) has no effect on R0: transmission "
            "follows shares of the mosquitoes, not their number. So cases say nothing about it, and removing "
            "mosquitoes changes nothing. Use another model, such as ross_macdonald."
        )
    return name


def served(system: System, side: Side) -> Array:
    """The people behind each node's mosquitoes: its residents or, where nobody lives, those present."""
    network, humans = system.network, system.value("humans")
    if side == "group":
        return humans
    return network.at_home.T @ humans + network.homeless * (network.layers["weight"].T @ humans)


def _matters(system: System, name: str) -> bool:
    """Whether doubling ``name`` changes R0. Where R0 is 0 that cannot be told, so it is taken to."""
    if not following(system.pipeline.steps, [system.pipeline.parameter[name]]):
        return False
    now = r0(system)
    return now == 0 or abs(r0(system.scaled({name: 2.0})) - now) > 1e-7 * now
