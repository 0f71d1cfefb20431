"""The paper's experiments, evaluations and benchmarks."""
