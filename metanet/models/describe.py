"""A model as text for people: its equations and its parameters."""

import ast
import textwrap

from metanet.models.model import Model
from metanet.models.schema import ParameterEntry


def describe(model: Model) -> str:
    declared = model.declared
    about = [declared.description, declared.source and f"Source: {declared.source}"]
    sections = {
        model.name: [line for text in about for line in textwrap.wrap(text, 96)],
        "Compartments": [_compartment(model, name) for name in model.compartments],
        "Equations (time in days)": [_equation(model, name) for name in model.compartments],
        "where": [f"{name} = {_tidy(text)}" for name, text in declared.definitions.items()],
        "Parameters": [line for name, p in model.parameters.items() for line in _parameter(model, name, p)],
    }
    shown = [(title, lines) for title, lines in sections.items() if lines or title == model.name]
    return "\n\n".join("\n  ".join([title, *lines]) for title, lines in shown)


def _tidy(text: object) -> str:
    return " ".join(str(text).split())


def _compartment(model: Model, name: str) -> str:
    c = model.compartments[name]
    facts = [c.species, f"by {c.side}", "infected" * c.infected, f"follows {c.layer}" * (c.side == "group")]
    description = getattr(model.declared, c.species)[name].description
    return f"{name}: {description + '; ' if description else ''}{', '.join(filter(None, facts))}"


def _term(rate: str) -> str:
    tree = ast.parse(text := _tidy(rate), mode="eval").body
    is_sum = isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub)
    return f"({text})" if is_sum else text


def _equation(model: Model, name: str) -> str:
    compartment = model.compartments[name]
    if compartment.total is not None:
        others = [other for other in model.members(compartment.species) if other != name]
        return f"{name} = {' - '.join([_tidy(compartment.total), *others])}"
    terms = [f"+ {_term(flow.rate)}" for flow in model.flows if flow.target == name]
    terms += [f"- {_term(flow.rate)}" for flow in model.flows if flow.source == name]
    return f"{name}' = {' '.join(terms).removeprefix('+ ') or 0}"


def _parameter(model: Model, name: str, entry: ParameterEntry) -> list[str]:
    default = "(required)" if entry.default is None else f"= {_tidy(entry.default).removesuffix('.0')}"
    facts = [entry.unit, f"by {model.side(name)}", entry.role and f"role: {entry.role}"]
    about = ". ".join(filter(None, [entry.description, entry.source and f"Source: {entry.source}"]))
    head = f"{name} {default}  [{', '.join(filter(None, facts))}]"
    return [head, f"    {about}"] if about else [head]
