"""Each measurement across all the releases in the results database."""
