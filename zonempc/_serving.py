"""Wire a configuration's tags to a plant server."""

from collections.abc import Callable

from controller.settings.schema import Config
from sim_plant.servers import PlantServer
from sim_plant.servers.base import Process


def make_server(
    config: Config,
    simulator: Process,
    *,
    speed: float = 1.0,
    lockstep: bool = False,
    allow_remote: bool = False,
    on_sample: Callable[[float, dict[str, float]], None] | None = None,
) -> PlantServer:
    """Serve `simulator`; `on_sample` gets the time and the true values at each sample."""
    real = [name for name, device in config.devices.items() if not device.simulated]
    if speed != 1 and real:
        raise ValueError(f"--speed needs simulated = true on every device: {', '.join(real)}")
    tags = [(name, cv.read) for name, cv in config.cv.items()]
    tags += [(name, dv.read) for name, dv in config.dv.items()]
    tags += [(name, tag) for name, mv in config.mv.items() for tag in (mv.read, mv.measured)]
    return PlantServer(
        simulator,
        config.devices,
        [(name, tag) for name, tag in tags if tag is not None],
        [(name, mv.write) for name, mv in config.mv.items() if mv.write is not None],
        speed,
        allow_remote,
        sample_time=config.sample_time,
        lockstep=lockstep,
        on_sample=on_sample,
    )
