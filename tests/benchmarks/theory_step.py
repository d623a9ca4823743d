"""What a point of the KiDS-1000 COSEBIs likelihood costs beyond CAMB, once the covariance is fixed.

python -m tests.benchmarks.theory_step    # KIDS1000 names the folder of the data
"""

import os

import numpy as np
from cosmosis.runtime import Inifile, LikelihoodPipeline

from covsis.common.records.result import Covariance
from tests.benchmarks.measurements import Clock, yardstick
from tests.support.pipelines import SHARED

POINTS = 5


def stage_seconds():
    """The median (wall, CPU) seconds of each module but CAMB's, with every parameter moved between points."""
    os.environ.setdefault("KIDS1000", str(SHARED / "data/kids1000"))
    ini = Inifile("pipelines/kids1000_map.ini", override={("runtime", "sampler"): "test"})
    ini.set("pipeline", "modules", ini.get("pipeline", "modules").replace("save_covariance", ""))
    pipeline, clock, runs = LikelihoodPipeline(ini), Clock(), []
    for module in pipeline.modules:
        if module.name != "cosmology":
            module.execute = clock.timed(module.name, module.execute)
    start, widths = pipeline.start_vector(), pipeline.max_vector() - pipeline.min_vector()
    pipeline.run_parameters(start)
    for number in range(1, POINTS + 1):
        block = pipeline.run_parameters(start + 0.005 * number * widths)
        assert block.has_value("likelihoods", "covsis_like") and not Covariance.is_in(block)
        runs.append(dict(clock.seconds))
    return {name: np.median([run[name] for run in runs], axis=0) for name in runs[0]}


def main():
    stages = stage_seconds()
    unit, total = np.array(yardstick()), sum(stages.values())
    print(f"{'':24}{'wall':>10}{'CPU':>10}")
    for name, seconds in (stages | {"beyond CAMB": total, "one yardstick": unit}).items():
        print(f"{name + ' (ms)':24}{1e3 * seconds[0]:10.1f}{1e3 * seconds[1]:10.1f}")
    print(f"{'beyond CAMB (yardsticks)':24}{total[0] / unit[0]:10.4f}{total[1] / unit[1]:10.4f}")


if __name__ == "__main__":
    main()
