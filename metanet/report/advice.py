"""What to do first: from a plan, a target or scenarios if the study has them, and otherwise from R0's parts."""

import numpy as np
from markupsafe import Markup

from metanet.control.plan import Plan
from metanet.control.scenarios import Scenarios
from metanet.control.target import Target
from metanet.models.program import Array
from metanet.report.sites import leaders
from metanet.report.subject import Subject
from metanet.report.wording import sentences, side


def first_steps(s: Subject) -> Markup:
    content, say = s.content, s.say
    acted = [
        plan_verdict(s, content.plan) if content.plan else "",
        target_verdict(s, content.target) if content.target and not content.plan else "",
        best_scenario(s, content.scenarios) if content.scenarios else "",
    ]
    reaches = (content.plan and content.plan.r0 < 1) or (content.target and content.target.sufficient)
    caution = say("first.caution") if reaches and side(content.r0) == "above" else ""
    if s.persists:
        return sentences(say("first.persists"), *acted)
    if not s.unsettled and side(s.r0) == "below":
        return sentences(say("first.watch" if s.r0 else "first.check"), *acted[2:])
    if content.plan or reaches:
        return sentences(acted[0] or sentences(*acted), caution)
    return sentences(_by_share(s), sentences(*acted) or _lever(s))


def _by_share(s: Subject) -> Markup:
    say, top = s.say, leaders(s.share)
    if np.isfinite(s.share).sum() == 1:
        return (
            say("first.single", share=say.at_least(1 - 1 / s.r0))
            if side(s.r0) == "above" and not s.unsettled
            else say("first.edge")
        )
    if top.alike:
        return say("first.everywhere")
    if not top.first:
        return say("first.seasons")
    if top.tied:
        return say("first.tied", n=top.tied, places=s.named(top.first))
    chosen = [site for site in top.first if s.share[site] >= 0.1 * s.share[top.first[0]]]
    others = int(s.hot.sum() - s.hot[chosen].sum())
    return sentences(
        say("first.start", n=len(chosen), places=s.named(chosen), share=say.percent(s.share[chosen].sum())),
        say("first.not_enough", n=others) if others else "",
    )


def _lever(s: Subject) -> str:
    """The action to which R0 responds most, if one stands out."""
    if (elasticities := s.content.sensitivity) is None:
        return ""
    roles = ("biting", "lifespan", "treatment", "abundance")
    names = [elasticities.index.intersection(s.system.model.with_role(role)) for role in roles]  # type: ignore[arg-type]
    sizes = np.array([abs(elasticities[found].sum()) for found in names])
    best = np.flatnonzero(sizes >= sizes.max() * (1 - 1e-6))
    if len(best) > 1 or sizes.max() < 0.01:
        return ""
    return s.say(
        "first.lever", action=s.say(f"lever.{roles[best[0]]}"), change=s.say.percent(sizes.max() / 100)
    )


def covered(s: Subject, plan: Plan) -> tuple[Array, list[int]]:
    """The coverage by site, and the sites that have any, those that take most of the budget first."""
    coverage, cost = s.sites.combined(plan.coverage, "mean"), s.sites.combined(plan.to_frame()["cost"], "sum")
    order = np.lexsort([-np.nan_to_num(coverage), -np.nan_to_num(cost)])
    return coverage, order[: (coverage > 0).sum()].tolist()


def plan_verdict(s: Subject, plan: Plan) -> Markup:
    say, before = s.say, plan.comparison["r0"]["none"]
    parts = {"before": say.ratio(before), "after": say.ratio(plan.r0), "efficacy": say.percent(plan.efficacy)}
    if np.isnan(plan.budget):
        return say("plan.impossible", **parts)
    if not plan.coverage.any():
        return say("plan.nothing", **parts)
    coverage, order = covered(s, plan)
    if len(s.sites) > 1 and leaders(coverage).alike:
        action = say("plan.everywhere", coverage=say.percent(np.nanmax(coverage)))
    else:
        action = say("plan.cover", places=s.named(order, coverage, say.percent, most=3))
    just = plan.r0 < 1 <= before and plan.r0 > 0.995
    effect = say("plan.just_under" if just else "plan.effect", cost=s.cost(plan.cost), **parts)
    return sentences(action, effect, say("plan.short") if side(plan.r0) != "below" and not just else "")


def target_verdict(s: Subject, target: Target) -> Markup:
    say, sites = s.say, s.sites
    chosen = dict.fromkeys(sites.of_node[target.to_frame()["targeted"].to_numpy()].tolist())
    parts = {"places": s.named(chosen, most=4), "efficacy": say.percent(target.efficacy)}
    if target.coverage == 0:
        return say("target.needless")
    if target.sufficient:
        return say("target.enough", coverage=say.at_least(target.coverage), **parts)
    if np.isinf(target.number):
        return say("target.never", r0=say.ratio(target.r0_remaining), **parts)
    return say("target.too_weak", needed=say.at_least(1 - 1 / target.number), **parts)


def best_scenario(s: Subject, scenarios: Scenarios) -> Markup:
    say, tried = s.say, scenarios.summary.iloc[1:]
    most, days = tried["averted"].max(), next(iter(scenarios.runs.values())).days[-1]
    if most <= 0.5:
        return say("scenarios.none", days=days)
    best = tried[tried["averted"] >= most * (1 - 1e-6)]
    names = say.listed(say("page.quoted", text=str(name)) for name in best.index)
    key = "scenarios.only" if len(tried) == 1 else "scenarios.best" if len(best) == 1 else "scenarios.tied"
    return say(key, names=names, n=most, share=say.percent(best["averted_share"].iloc[0]), days=days)
