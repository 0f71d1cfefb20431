"""Distributed Koopman forecasts and MPC that take a ground robot through moving crowds."""

__version__ = "0.1.0"
