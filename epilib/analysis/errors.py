"""What an analysis says when it has no answer, or one that could mislead."""

from functools import partial

from epilib.model.messages import warn


class AnalysisError(ValueError):
    """The quantity asked for does not exist for this scenario. The message says why."""


class AnalysisWarning(UserWarning):
    """The value is right by its definition, but may not answer the question that was meant."""


caution = partial(warn, category=AnalysisWarning)
