"""What the plugin adds to the Processing toolbox and its dialogs.

May import: no other package of its layer.
"""
