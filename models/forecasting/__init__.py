"""What the site's series will do: a central forecast, and a few weighted scenarios around it."""

from gridhelm.models.forecasting.assessment import assess
from gridhelm.models.forecasting.distributions import Distribution, sample_paths
from gridhelm.models.forecasting.forecaster import Forecaster, Method
from gridhelm.models.forecasting.reduction import Reduction, reduce_paths

__all__ = ["Distribution", "Forecaster", "Method", "Reduction", "assess", "reduce_paths", "sample_paths"]
