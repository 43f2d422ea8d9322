"""Comparing estimated heights with ground truth."""
