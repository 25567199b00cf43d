"""The terms in which assets and charges write their equations."""
