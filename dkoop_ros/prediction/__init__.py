"""From the UAVs' shares to polytopes over the horizon."""
