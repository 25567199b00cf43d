"""From a plan and the meters' readings to setpoints. None of it needs the solver."""
