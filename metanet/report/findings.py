"""The answers that open the report: whether an outbreak can take hold, where, and who exports it."""

from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from metanet.report.advice import first_steps
from metanet.report.origins import abundance_origin
from metanet.report.sites import leaders
from metanet.report.subject import Subject
from metanet.report.wording import THRESHOLD, sentences, side


@dataclass(frozen=True)
class Finding:
    key: str
    question: str
    answer: Markup
    caution: str = ""


def findings(s: Subject) -> list[Finding]:
    answers = {"outbreak": outbreak(s), "where": where(s), "export": export(s), "first": first_steps(s)}
    cautions = {"outbreak": sentences(_doubts(s), _footing(s)), "where": _moment(s)}
    asked = [key for key, answer in answers.items() if answer]
    return [Finding(key, s.say(f"question.{key}"), answers[key], cautions.get(key, "")) for key in asked]


def headline(s: Subject) -> list[tuple[str, Markup]]:
    """The few figures to remember, each with its label."""
    say, kind = s.say, "periodic" if s.periodic else "day" if s.system.curves else "r0"
    found = [(say.ratio(s.r0), say(f"headline.{kind}", day=s.content.day))]
    if (rated := int(np.isfinite(s.local).sum())) > 1:
        found.append(
            (
                say("headline.of", n=s.hot.sum(), total=rated),
                say("headline.places_on" if s.system.curves else "headline.places", day=s.content.day),
            )
        )
        if s.hot.any():
            found.append((say.count(s.people_in(s.hot)), say("headline.people")))
    return found


def outbreak(s: Subject) -> Markup:
    return sentences(_verdict(s), _speed(s), _persistence(s), _months(s))


def _verdict(s: Subject) -> Markup:
    r0 = s.say.ratio(s.r0)
    if s.unsettled:
        return s.say("outbreak.unsettled", r0=r0, day=s.content.day)
    if s.r0 == 0:
        return s.say("outbreak.none")
    meaning = s.say(f"outbreak.{'periodic_' * s.periodic}{side(s.r0)}", r0=r0)
    ends = [end for ends in (_interval(s), _fitted(s), _across_networks(s)) for end in ends]
    if side(s.r0) != "at" and any(side(end) != side(s.r0) for end in ends):
        return sentences(s.say(f"outbreak.perhaps_{side(s.r0)}"), meaning)
    return sentences(s.say(f"outbreak.{'large_only' if s.persists else 'surely_' + side(s.r0)}"), meaning)


def _interval(s: Subject) -> list[float]:
    return [] if s.content.uncertainty is None else s.content.uncertainty.r0[["low", "high"]].tolist()


def _fitted(s: Subject) -> list[float]:
    """The interval of a fit, if the report is of the fitted system."""
    fit = s.content.fit
    return list(fit.r0_interval) if fit is not None and np.isclose(fit.r0, s.r0, rtol=1e-4, atol=0) else []


def _across_networks(s: Subject) -> list[float]:
    comparison = s.content.comparison
    return (
        [] if comparison is None or s.system.curves else comparison.summary["r0"].agg(["min", "max"]).tolist()
    )


def _speed(s: Subject) -> str:
    growth = s.content.growth if s.content.transmission is None else None  # an endemic area has no "at first"
    if growth is None or s.system.curves or side(s.r0) != "above" or not 1 <= growth.doubling_time < 3650:
        return ""
    return s.say("outbreak.doubling", days=growth.doubling_time)


def _months(s: Subject) -> str:
    if s.content.monthly_r0 is None or not (r0 := s.content.monthly_r0.r0).any():
        return ""
    above, say = int((r0 > 1 + THRESHOLD).sum()), s.say
    counted = say("outbreak.months" if above else "outbreak.no_month", n=above, total=len(r0))
    if len(best := leaders(r0.to_numpy(), 1).first) != 1 or (r0 >= r0.max() * (1 - 1e-6)).sum() > 1:
        return counted
    return sentences(
        counted, say("outbreak.best_month", month=say.month(r0.index[best[0]]), r0=say.ratio(r0.max()))
    )


def _persistence(s: Subject) -> str:
    if s.persists:
        return s.say("outbreak.persists", n=s.endemic)
    return s.say("outbreak.no_promise") if s.r0 > 0 and side(s.r0) != "above" and not s.unsettled else ""


def _doubts(s: Subject) -> Markup:
    say, found = s.say, []
    if len(set(map(say.ratio, ends := _interval(s)))) > 1:
        level = say.percent(s.content.uncertainty.level)  # type: ignore[union-attr]
        found.append(say("outbreak.interval", low=say.ratio(ends[0]), high=say.ratio(ends[1]), level=level))
    if ends := _fitted(s):
        found.append(say("outbreak.fit_interval", low=say.ratio(ends[0]), high=say.ratio(ends[1])))
    if len(shown := list(dict.fromkeys(map(say.ratio, _across_networks(s))))) > 1:
        found.append(say("outbreak.networks", low=shown[0], high=shown[1]))
    return sentences(*found)


def _footing(s: Subject) -> str:
    if s.r0 == 0:
        return ""
    if s.content.transmission is not None:
        return s.say("outbreak.calibrated")
    return s.say(f"outbreak.{'fitted' if s.system.inferred else abundance_origin(s) or 'uncalibrated'}")


def where(s: Subject) -> Markup:
    if len(s.sites) == 1 or not (s.r0 or s.content.r0):
        return Markup()
    acquired = (
        ""
        if s.acquired is None
        else s.ranking("where.acquired", leaders(s.acquired), s.acquired, s.say.count)
    )
    return sentences(acquired, _local(s, ranked=not acquired) or _by_share(s), _parts(s))


def _moment(s: Subject) -> str:
    if not s.system.curves:
        return ""
    moment, monthly = s.say("where.moment", day=s.content.day), s.content.monthly_r0
    if monthly is None or (counts := s.hot_by_month).max() <= s.hot.sum():
        return moment
    month = s.say.month(monthly.r0.index[np.lexsort([monthly.r0.to_numpy(), counts])[-1]])
    return sentences(moment, s.say("where.in_month", month=month, n=counts.max()))


def _local(s: Subject, *, ranked: bool) -> Markup:
    """Empty where R0 is mostly made in patches that nobody calls home, which have no local R0.

    A calibrated local R0 is not ``ranked``: the highest are those of small places with a stray case.
    """
    say, rated, hot = s.say, int(np.isfinite(s.local).sum()), int(s.hot.sum())
    if rated < 2 or np.nansum(s.share[np.isnan(s.local)]) > 0.5:
        return Markup()
    whole = side(s.content.r0)
    if leaders(s.local).alike and hot in (0, rated):
        found = say(f"where.alike_{'above' if hot else 'below'}", n=rated, r0=say.ratio(np.nanmax(s.local)))
    elif not hot:
        found = sentences(say("where.none"), s.ranking("where.highest", leaders(s.local), s.local) * ranked)
    else:
        share = say.percent(s.people_in(s.hot) / (np.nansum(s.sites.humans) or np.nan))
        found = say("where.all" if hot == rated else "where.some", n=hot, total=rated, share=share)
        found = sentences(found, _hottest(s) * ranked)
    if whole == "above" and not hot:
        return sentences(found, say("where.travel_sustains"))
    return sentences(found, say("where.travel_dilutes") if whole == "below" and hot else "")


def _hottest(s: Subject) -> Markup:
    say, local = s.say, np.where(s.hot, s.local, np.nan)
    order = np.argsort(-local, kind="stable")[: s.hot.sum()]
    if len(order) <= 3:
        return say("where.they", n=len(order), places=s.named(order, local))
    if (top := leaders(local)).alike:
        return say("where.they_alike", places=s.named(order, most=3), r0=say.ratio(local[order[0]]))
    return s.ranking("where.highest", top, local)


def _by_share(s: Subject) -> str:
    top = leaders(np.where(s.share < 0.1 * np.nanmax(s.share, initial=0), 0, s.share))
    return (
        s.say("where.shared_evenly") if top.alike else s.ranking("where.share", top, s.share, s.say.percent)
    )


def _parts(s: Subject) -> str:
    """Only where several parts transmit: one that cannot is a component too, but no finding."""
    radii = s.content.connectivity.r0
    if (live := int((radii > 0).sum())) < 2:
        return ""
    above = int((radii > 1 + THRESHOLD).sum())
    return s.say("where.parts" if above else "where.parts_below", n=live, above=above)


def export(s: Subject) -> Markup:
    say = s.say
    if len(s.sites) == 1 or not np.nansum(s.caused):
        return Markup()
    if s.content.transmission is not None and not s.sites.homeless:
        exported = s.sites.combined(s.content.transmission.to_frame()["exported"], "sum")
        if (top := leaders(np.where(exported < 0.5, 0, exported))).first:
            return s.ranking("export.reported", top, exported, say.count)
    top = leaders(s.caused)
    alike = say("export.caused_alike", r=say.ratio(np.nanmax(s.caused)))
    caused = alike if top.alike else s.ranking("export.caused", top, s.caused)
    if s.exported is None:
        return caused
    top, who = leaders(s.exported), say.plain("export.groups" if s.sites.homeless else "export.places")
    if top.alike:
        return sentences(caused, say("export.alike", r=say.ratio(np.nanmax(s.exported)), who=who))
    if not top.first:
        return sentences(say("export.none"), caused)
    return sentences(caused, s.ranking("export.most", top, s.exported, who=who))
