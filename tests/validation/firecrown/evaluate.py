"""Evaluate Firecrown's likelihood on a SACC file. This runs in Firecrown's environment, which need not hold covsis.

The arguments are the file, `real` or `harmonic`, the parameters as JSON, and the .npz to write.
"""

import json
import sys
import warnings

import numpy as np

from firecrown.likelihood.factories import TwoPointExperiment
from firecrown.modeling_tools import ModelingTools
from firecrown.updatable import get_default_params_map

path, space, parameters, output = sys.argv[1:]
plain = [{"type_source": "default", "per_bin_systematics": [], "global_systematics": []}]
factory = {"correlation_space": space, "weak_lensing_factories": plain, "number_counts_factories": plain}
experiment = TwoPointExperiment.model_validate(
    {
        "two_point_factory": factory,
        "data_source": {"sacc_data_file": path},
        "ccl_factory": {"require_nonlinear_pk": True},
    }
)
with warnings.catch_warnings():
    warnings.filterwarnings("error", "(?s).*SACC Convention")
    likelihood = experiment.make_likelihood()
tools = ModelingTools(ccl_factory=experiment.ccl_factory)
values = get_default_params_map(tools, likelihood)
values.params.update(json.loads(parameters))
tools.update(values)
tools.prepare()
likelihood.update(values)
loglike = likelihood.compute_loglike(tools)
rows = np.concatenate([guarded.statistic.sacc_indices for guarded in likelihood.statistics])
np.savez(output, loglike=loglike, theory=likelihood.get_theory_vector(), rows=rows)
