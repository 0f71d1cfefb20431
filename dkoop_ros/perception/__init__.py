"""From one UAV's grids to its share of the model."""
