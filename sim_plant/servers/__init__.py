"""Serve a simulated plant over the real field protocols."""

from sim_plant.servers.plant_server import PlantServer

__all__ = ["PlantServer"]
