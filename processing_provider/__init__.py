"""The Processing algorithms, with their styles and reports. Needs no GUI."""
