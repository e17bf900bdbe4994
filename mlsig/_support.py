"""The names with which a model, a design or a covariance declares what it supports.

Each name is also the phrase that an error uses for it. `_fit/combinations.py` refuses every
combination that is not declared.
"""

# The models.
LINEAR = "MLAdjOLS"
LOGIT = "MLAdjLogit"
POISSON = "MLAdjPoisson"

# The designs.
OUTCOME = "a predicted outcome"
REGRESSORS = "predicted or missing regressors"
RANDOMIZED = "randomized"
FOCUS = "focus"
SPLIT = "method='split'"

# The kinds of covariance.
INDEPENDENT = "independent rows"
CLUSTERS = "clusters"
TWO_WAY = "two-way clusters"
HAC = "HAC"

# The options of a constructor.
UNLABELED = "unlabeled"
DASK = "a Dask pool"
PREDICTIONS = "predictions"
FEATURES = "features"
WEIGHTS = "weights"
KNOWN_LABEL_PROB = "label_prob"
ESTIMATED_LABEL_PROB = "an estimated label_prob"
EFFECTS = "absorbed effects"
BLOCK_EFFECTS = "absorbed blocks"
OFFSET = "offset or exposure"

# The options of `fit`.
SAMPLE_TARGET = "target='sample'"
SMALL_SAMPLE = "small_sample"
TAIL_GUARD = "tail_guard"
DEBIAS = "debias"
LEARNER_WEIGHT = "learner_weight"

# Groups that many declarations share. A new name joins a group only once it has been tested
# with everything that declares that group.
COVARIANCES = frozenset({INDEPENDENT, CLUSTERS, TWO_WAY, HAC})
COMMON_OPTIONS = frozenset({FEATURES, WEIGHTS, SAMPLE_TARGET, SMALL_SAMPLE, LEARNER_WEIGHT})
UNLABELED_OPTIONS = frozenset(
    {UNLABELED, DASK, PREDICTIONS, KNOWN_LABEL_PROB, ESTIMATED_LABEL_PROB}
)
