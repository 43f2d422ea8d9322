"""Coregistered images as missions publish them: a module per product."""
