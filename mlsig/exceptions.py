"""The errors and warnings that mlsig raises."""

from patsy import PatsyError


class MLSigError(Exception):
    """Base class of every mlsig error."""


class DataError(MLSigError, ValueError):
    """The data cannot be used as they are."""


class FormulaError(DataError, PatsyError):
    """A formula cannot be parsed or evaluated. Also a ``patsy.PatsyError``."""

    def __init__(self, message: str) -> None:
        PatsyError.__init__(self, message)


class OptionError(MLSigError, ValueError):
    """An argument has a value that is not allowed, or would have no effect."""


class KeywordError(MLSigError, TypeError):
    """A keyword is unknown."""


class LearnerError(MLSigError, ValueError):
    """A learner is not usable, raised, or returned bad predictions."""


class UnavailableError(MLSigError, AttributeError):
    """A result does not have this member, or no longer has the rows that it needs."""


class SavedResultError(MLSigError, ValueError):
    """A file is not a result that this version can open."""


class MissingDependencyError(MLSigError, ImportError):
    """An optional package is needed and not installed."""


class MLSigWarning(UserWarning):
    """Base class of every mlsig warning."""


class DataWarning(MLSigWarning):
    """The data were used, but may not mean what was intended."""


class OptionWarning(MLSigWarning):
    """An argument has no effect on this model, or cannot be used as given."""


class ShiftWarning(MLSigWarning):
    """Labeled and unlabeled rows do not look like one population."""


class InferenceWarning(MLSigWarning):
    """Some standard errors or p-values should not be trusted."""
