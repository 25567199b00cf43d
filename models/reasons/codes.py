"""A reason as it is put together."""

from gridhelm.models.core.codes import Code

__all__ = ["Code", "Reason"]

Reason = tuple[Code, *tuple[str, ...]]
"""A code and its sentences. An empty sentence is left out."""
