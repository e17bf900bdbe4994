"""From `cov_type` and `cov_kwds` to a rule."""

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


def read_rule(cov_type: Any, cov_kwds: Any, paired: bool) -> tuple[Rule, dict[str, IdInput]]:
    """The rule, and the ids that it needs. `paired` says that there are unlabeled rows."""
    if isinstance(cov_type, str) and cov_type == "nonrobust":
        raise OptionError(
            "cov_type='nonrobust' assumes a linear truth. Leave cov_type out; the classical fit "
            "is in result.ols."
        )
    names = {rule.name.lower(): rule.name for rule in RULES}
    cov_type = names.get(str(cov_type).lower(), cov_type)
    check_choice("cov_type", cov_type, tuple(names.values()))
    if not isinstance(cov_kwds, Mapping):
        raise OptionError(f"cov_kwds must be a dict; got {type(cov_kwds).__name__}.")
    given = {key: value for key, value in cov_kwds.items() if value is not None}
    rule = next(r for r in RULES if r.name == cov_type and r.accepts(given, paired))
    for key in (key for key in given if key not in rule.keywords):
        owners = {repr(other.name): None for other in RULES if key in other.keywords}
        own = f"It takes {listing(map(repr, rule.keywords)) or 'no cov_kwds'}."
        advice = f"That is for {listing(owners)}." if owners else own
        raise OptionError(f"cov_type={rule.name!r} would ignore {key} in cov_kwds. {advice}")
    return rule.read(given, paired)
