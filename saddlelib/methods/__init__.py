"""The search methods, one a file, and the pieces that they share."""
