"""Distributed Koopman forecasts and MPC that take a ground robot through moving crowds."""

from pathlib import Path
from xml.etree import ElementTree

__version__ = ElementTree.parse(Path(__file__).with_name("package.xml")).findtext("version", "")
