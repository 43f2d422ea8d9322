"""Stacks as SAR processors write them. A format's module has `find` and `describe`."""
