"""Problems to try: a built-in example, generated cities and the public test instances."""

from tapflow.datasets._catalogue import catalogue, load
from tapflow.datasets._city import city

__all__ = ["catalogue", "city", "load"]
