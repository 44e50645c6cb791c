"""Manifolds on which a search can run."""
