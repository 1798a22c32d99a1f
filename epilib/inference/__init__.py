"""Setting a model against data: its likelihood, its fit, and synthetic reports."""

from epilib.inference.data import InferenceWarning
from epilib.inference.evaluation import Likelihood, likelihood
from epilib.inference.fitting import Fit, fit
from epilib.inference.profiles import Profile, profile
from epilib.inference.synthetic import observe

__all__ = [
    "Fit",
    "InferenceWarning",
    "Likelihood",
    "Profile",
    "fit",
    "likelihood",
    "observe",
    "profile",
]
