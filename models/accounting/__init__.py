"""From flows to money, and to each asset's next state."""
