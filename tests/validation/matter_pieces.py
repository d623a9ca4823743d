"""What the complete model's pieces for the matter change in the examples: `make validate-matter-pieces`.

Each figure is the least or the greatest change of a row's variance, over the standard model's total.
"""

import contextlib
import io
from unittest import mock

from cosmosis.runtime import Inifile, LikelihoodPipeline, logs

from covsis.common.pipeline.cosmosis_compat import delete_section
from covsis.common.records.cosmology import COLD_POWER
from covsis.common.records.result import Covariance
from covsis.halo_model.model import HaloModel
from covsis.projection.spectra import thin_slices
from tests.support.pipelines import ROOT, STAGES

EXAMPLES = "kids_legacy", "three_by_two", "hod_smf", "clustering_z"


def pipeline_of(example, modules, **options):
    override = {tuple(name.split("__")): value for name, value in options.items()} | {("pipeline", "modules"): modules}
    return LikelihoodPipeline(Inifile(f"pipelines/{example}.ini", override=override))


def changes(example):
    """Each piece is added to those before it."""
    first, later = pipeline_of(example, "cosmology"), STAGES.removeprefix("cosmology ")
    cosmology = first.run_parameters(first.start_vector())

    def variances(pipeline, cold=False):
        block = cosmology.clone()
        if block.has_section(COLD_POWER) and not cold:
            delete_section(block, COLD_POWER)
        assert not any(module.execute(block) for module in pipeline.modules)
        result = Covariance.read(block)
        return {name: getattr(result, name).diagonal() for name in ("total", "ng", "ssc")}

    standard = variances(pipeline_of(example, later, terms__model="standard"))
    looped = variances(pipeline_of(example, later, terms__model="standard", halo_model__one_loop="T"))
    complete = pipeline_of(example, later, terms__model="complete")
    with mock.patch.object(thin_slices, "THIN", (-2, -1)):
        with mock.patch.object(HaloModel, "_simulated_response", lambda model: model.matter.response()):
            of_haloes = variances(complete)
        simulated = variances(complete)
    thin, cold = variances(complete), variances(complete, cold=True)
    found = {
        "the full super-sample term": of_haloes["ssc"] - standard["ssc"],
        "the response of simulations": simulated["ssc"] - of_haloes["ssc"],
        "the one-loop term": looped["ng"] - standard["ng"],
        "thin slices": thin["total"] - simulated["total"],
        "haloes of cold matter": cold["total"] - thin["total"],
    }
    return {piece: 100 * change / standard["total"] for piece, change in found.items()}


if __name__ == "__main__":
    logs.set_verbosity("quiet")
    for example in EXAMPLES:
        with (
            contextlib.chdir(ROOT),
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            found = changes(example)
        print(
            example, *(f"  {piece:28} {own.min():+.2f} to {own.max():+.2f} %" for piece, own in found.items()), sep="\n"
        )
