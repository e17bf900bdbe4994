"""Choosing the covariance rule that `cov_type` and `cov_kwds` ask for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._core.rule import IdInput, Rule
from .._messages import check_choice, listing
from ..exceptions import OptionError
from .cluster import Cluster
from .cr2 import CR2
from .cr3 import CR3
from .hac import HAC
from .hc import HC0, HC1, HC2, HC3
from .two_way import TwoWay

RULES: tuple[type[Rule], ...] = (HC0, HC1, HC2, HC3, TwoWay, Cluster, CR2, CR3, HAC)

_DRISCOLL_KRAAY = (
    "For Driscoll-Kraay errors, use cov_type='HAC' with cov_kwds={'time': 'column name'}, and "
    "any 'maxlags'."
)
_WITHIN_UNITS = (
    "Use cov_type='cluster' with the units as groups, which allows any dependence within a unit. "
    "'HAC' with time is Driscoll-Kraay, a different covariance."
)
_JACKKNIFE = (
    "For the jackknife over G clusters, use cov_type='CR3' with the same groups. It leaves out "
    "statsmodels' factor (G - 1) / G."
)
_CLASSICAL = (
    "It assumes that the model is true. Leave cov_type out; the classical fit is in result.ols, or "
    "in result.glm for logit and Poisson."
)
# What to do in place of each of statsmodels' other types.
_ADVICE = {
    **dict.fromkeys(["nonrobust", "fixed scale", "fixed_scale"], _CLASSICAL),
    **dict.fromkeys(["hac-groupsum", "nw-groupsum"], _DRISCOLL_KRAAY),
    **dict.fromkeys(["hac-panel", "nw-panel"], _WITHIN_UNITS),
    **dict.fromkeys(["cluster-crv3", "cluster-jk"], _JACKKNIFE),
}


def read_rule(cov_type: Any, cov_kwds: Any, paired: bool) -> tuple[Rule, dict[str, IdInput]]:
    """Return the rule and the ids that it needs. `paired` says that there are unlabeled rows."""
    if advice := _ADVICE.get(str(cov_type).lower()):
        raise OptionError(f"mlsig has no cov_type={cov_type!r}. {advice}")
    names = {rule.name.lower(): rule.name for rule in RULES}
    cov_type = names.get(str(cov_type).lower(), cov_type)
    check_choice("cov_type", cov_type, tuple(names.values()))
    if not isinstance(cov_kwds, Mapping):
        raise OptionError(f"cov_kwds must be a dict; got {type(cov_kwds).__name__}.")
    given = {key: value for key, value in cov_kwds.items() if value is not None}
    rule = next(r for r in RULES if r.name == cov_type and r.accepts(given, paired))
    for key in given:
        if key not in rule.keywords:
            advice = _keyword_advice(rule, key)
            raise OptionError(f"cov_type={rule.name!r} would ignore {key} in cov_kwds. {advice}")
    return rule.read(given, paired)


def _keyword_advice(rule: type[Rule], key: str) -> str:
    """Say which rules take a keyword that `rule` does not, or else what `rule` takes."""
    # Two rules can have one name, which should be listed once.
    owners = dict.fromkeys(repr(other.name) for other in RULES if key in other.keywords)
    if owners:
        return f"That is for {listing(owners)}."
    return f"It takes {listing(map(repr, rule.keywords)) or 'no cov_kwds'}."
