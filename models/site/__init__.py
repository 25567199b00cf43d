"""A site: its schema, and the zones that its lines and meters make."""

from gridhelm.models.site.schema import Bus, Site

__all__ = ["Bus", "Site"]
