"""Stacks as SAR processors write them: a module per format."""
