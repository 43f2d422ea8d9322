"""What desktop QGIS shows: menu, toolbar, map tools and dock."""
