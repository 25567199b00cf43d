"""The one Pyomo formulation, and its compilation to matrices whose values can be renewed in a moment."""
