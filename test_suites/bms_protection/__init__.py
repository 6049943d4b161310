"""The protections, sensing and balancing of a battery management system."""
