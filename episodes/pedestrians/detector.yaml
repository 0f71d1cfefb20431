# The errors of the recorded detections, drawn by the built-in simulated detector.
version: 1
world: {miss_rate: 0.15, false_alarms: 0.5, position_error: 0.15, latency: 0.2, base_lag: 0.2}
