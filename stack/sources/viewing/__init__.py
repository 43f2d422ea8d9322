"""How the radar sees the ground: from orbits or rasters of angles to kz and flattening."""
