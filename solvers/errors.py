"""The two ways in which work ends early."""


class SartomoError(ValueError):
    """Bad input. The message names the file, the cause and the remedy, and is shown as it is."""


class Cancelled(Exception):
    """The user stopped the work."""
