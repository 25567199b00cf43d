"""What the site's series will do: a central forecast, and a few weighted futures around it."""

from models.uncertainty.assessment import assess
from models.uncertainty.distributions import Distribution, sample_paths
from models.uncertainty.forecaster import Forecaster, Method
from models.uncertainty.reduction import Reduction, reduce_paths

__all__ = ["Distribution", "Forecaster", "Method", "Reduction", "assess", "reduce_paths", "sample_paths"]
