"""The mathematics, on batches of looks. Needs numpy and scipy alone."""
