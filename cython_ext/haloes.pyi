from collections.abc import Sequence

from covsis.common.arrays import Floats

def nfw(
    k: Floats, scale_radius: Floats, concentration: Floats, start: float, step: float, f: Floats, g: Floats
) -> Floats: ...
def angle_averages(
    k: Floats,
    q: Floats,
    power_k: Floats,
    power_q: Floats,
    haversine: Floats,
    weight: Floats,
    start: float,
    step: float,
    ln_power: Floats,
) -> Floats: ...
def add_several_haloes(
    total: Floats,
    single: Floats,
    power: Floats,
    triples: Sequence[Floats],
    doubles: Sequence[Floats],
    averages: Floats,
) -> Floats: ...
