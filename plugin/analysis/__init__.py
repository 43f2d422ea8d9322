"""The dock's numbers, and the background tasks that compute them. No widgets.

May import: no other package of its layer.
"""
