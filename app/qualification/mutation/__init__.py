"""Mutation testing: small changes to a firmware's source, each of which a suite should notice."""
