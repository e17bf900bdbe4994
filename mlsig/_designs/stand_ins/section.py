"""What a record keeps of variables that were predicted or learned."""

from __future__ import annotations

from dataclasses import dataclass

from ..._messages import listing
from ..._record.inference import Inference


@dataclass(frozen=True)
class StandInFacts:
    """Which they are, and what trusting them would give."""

    mapped: dict[str, str]  # the column in place of each variable
    learned: list[str]  # variables without one
    # If regressors are among them: what made the stand-ins. `Record.learners` then names their
    # columns, which share one weight.
    sources: list[str] | None
    naive: Inference | None  # least squares on all rows, with the given stand-ins as true

    def sentence(self, at_random: bool) -> str:
        """What stood in for what. `at_random`: the labeled rows count as a random draw."""
        parts = [f"{column} stands in for {variable}" for variable, column in self.mapped.items()]
        if self.learned:
            parts.append(f"{listing(self.learned)} {'are' if self.learned[1:] else 'is'} learned")
        text = f"In every unlabeled row, {listing(parts, 8)}."
        assumed = ["the labeled rows are a random draw of all"] * at_random
        assumed += ["the predictions' model was not trained on the labeled rows"] * bool(
            self.mapped
        )
        text += f" This assumes that {', and that '.join(assumed)}." if assumed else ""
        return (
            f"{text} In large samples, poor stand-ins cost only precision." if at_random else text
        )
