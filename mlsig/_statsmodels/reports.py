"""The tables and plots of a result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._diagnostics.planning.plan import Plan, make_plan
from .._record.record import Record
from .._report import plots
from .._report.cells import Latex
from .._report.document import Summary
from .._report.summary import comparison_frame, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Reports:
    """A mixin with the methods of a result that make tables and plots."""

    _record: Record

    def compare(self, alpha: float = 0.05) -> pd.DataFrame:
        """Put our estimates beside those of the classical and robust fits on the labeled rows.

        Parameters
        ----------
        alpha : float, default 0.05
            The level at which the column ``disagree`` compares us with the classical fit.

        Returns
        -------
        DataFrame
            A row per coefficient. ``robust_pvalue`` is that of `ols_robust`, which
            ``small_sample`` does not adjust. An experiment adds ``linear_coef``,
            ``linear_std_err`` and ``linear_pvalue``, of linear adjustment, likewise unadjusted.
            A dict of ``predictions`` adds ``naive_coef``, ``naive_std_err`` and ``naive_pvalue``,
            of robust OLS on all rows with the predictions taken as true. With ``focus``,
            ``focus_r2`` and ``outcome_r2`` are the shares of variance that the controls explain,
            and an omitted confounder that explained the ``robustness_value`` of the rest of both
            could bring a least-squares estimate to 0. Logit and Poisson have ``glm_`` in place of
            ``ols_``.
        """
        return comparison_frame(self._record, alpha)

    def summary(
        self,
        yname: str | Latex | None = None,
        xname: Sequence[str | Latex] | None = None,
        title: str | Latex | None = None,
        alpha: float = 0.05,
        slim: bool = False,
    ) -> Summary:
        """Report the fit beside the classical and robust ones.

        Parameters
        ----------
        yname : str, optional
            A name for the outcome.
        xname : list of str, optional
            A name for each coefficient.
        title : str, optional
            The heading.
        alpha : float, default 0.05
            One less the confidence level.
        slim : bool, default False
            Leave out the comparisons, the correction's covariance, and the notes on those.

        Returns
        -------
        Summary
        """
        return summarise(self._record, yname, xname, title, alpha, slim)

    def plan(
        self,
        labeled: int | Sequence[int] | None = None,
        unlabeled: int | Sequence[int] | None = None,
        *,
        terms: str | Sequence[str] | None = None,
        effect: float | Mapping[str, float] | None = None,
        power: float | None = None,
        std_err: float | Mapping[str, float] | None = None,
        alpha: float = 0.05,
    ) -> Plan:
        """Project standard errors and power, and find the labels that a target needs.

        It assumes that further rows are like those at hand, that clusters are labeled whole or in
        part as they are now, and that the predictions stay as good as now.

        Parameters
        ----------
        labeled : int or list of int, optional
            Numbers of labeled rows; by default the present one, and twice and four times that.
        unlabeled : int or list of int, optional
            Numbers of rows that stay unlabeled beside them. By default each further label is
            taken from the fit's own unlabeled rows, and a target may then be out of reach.
        terms : str or list of str, optional
            The coefficients or whole terms; by default the keys of a dict below, or all slopes.
        effect : float or dict, optional
            The true coefficient at which power is computed; by default the estimate.
        power : float, default 0.8
            The target, for the two-sided test of 0.
        std_err : float or dict, optional
            A standard error to reach, in place of `power`.
        alpha : float, default 0.05
            The level of the test.

        Returns
        -------
        Plan

        Examples
        --------
        >>> import numpy as np
        >>> from mlsig import MLAdjOLS
        >>> x, noise, error = np.random.default_rng(0).normal(size=(3, 5000))
        >>> y = np.where(np.arange(5000) < 200, x + noise, np.nan)
        >>> data = {"x": x, "y": y, "guess": x + noise + error / 2}
        >>> result = MLAdjOLS.from_formula("y ~ x", data, predictions={"y": "guess"}).fit()
        >>> 400 < float(result.plan(std_err=0.02).needed["x"]) < 1600
        True
        >>> float(result.plan(std_err=0.001).needed["x"])  # not even with all 5,000
        inf
        """
        return make_plan(self._record, labeled, unlabeled, terms, effect, power, std_err, alpha)

    def plot_compare(
        self,
        ax: Any = None,
        *,
        terms: Sequence[str] | None = None,
        alpha: float = 0.05,
        rename: Mapping[str, str | Latex] | None = None,
        eform: bool = False,
    ) -> Figure:
        """Plot estimates and intervals beside the classical and robust ones, a panel each.

        An experiment shows linear adjustment too, and a dict of ``predictions`` the fit that takes
        them as true.

        Parameters
        ----------
        ax : matplotlib Axes, or one per coefficient, optional
            Where to draw. A single Axes is divided into panels.
        terms : list of str, optional
            The coefficients or whole terms to show; by default all.
        alpha : float, default 0.05
            One less the confidence level.
        rename : dict, optional
            New names, as in `table`.
        eform : bool, default False
            For logit and Poisson, show odds or rate ratios on log axes.

        Returns
        -------
        matplotlib Figure
        """
        return plots.plot_compare(self._record, ax, terms, alpha, rename, eform)

    def plot_curvature(
        self,
        ax: Any = None,
        *,
        terms: Sequence[str] | None = None,
        rename: Mapping[str, str | Latex] | None = None,
    ) -> Figure:
        """Plot what the learner found that the line misses, a panel per variable.

        Parameters
        ----------
        ax : matplotlib Axes, or one per variable, optional
            Where to draw. A single Axes is divided into panels.
        terms : list of str, optional
            Variables, terms or single columns of the design matrix. By default, the variables that
            enter as numbers and have more than two values.
        rename : dict, optional
            New names, as in `table`.

        Returns
        -------
        matplotlib Figure
        """
        return plots.plot_curvature(self._record, ax, terms, rename)
