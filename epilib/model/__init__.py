"""Declaring a model and giving it numbers. Nothing here needs numba."""

from epilib.model.declaration import Model
from epilib.model.drivers import fluctuate, jump, switch
from epilib.model.flows import Flow
from epilib.model.noise import perturb, proportional
from epilib.model.observations import binomial, incidence, negative_binomial, normal, poisson
from epilib.model.scenario import Scenario

__all__ = [
    "Flow",
    "Model",
    "Scenario",
    "binomial",
    "fluctuate",
    "incidence",
    "jump",
    "negative_binomial",
    "normal",
    "perturb",
    "poisson",
    "proportional",
    "switch",
]
