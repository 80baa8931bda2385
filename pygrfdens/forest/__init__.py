"""An honest forest over arrays of outcomes. It knows nothing of frames or densities."""
