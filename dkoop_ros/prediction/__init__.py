"""From tracks to polytopes over the horizon, by the model that the UAVs learn."""
