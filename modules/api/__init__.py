"""The Python API, which runs the stages that `cosmosis` runs, in this process. `covsis` exports these names."""

from covsis import __all__ as __all__
from covsis.api.cosmology import CosmologyTables as CosmologyTables
from covsis.api.derivatives import Derivatives as Derivatives
from covsis.api.forecast import Forecast as Forecast
from covsis.api.model import Model as Model
from covsis.api.model import compute as compute
from covsis.api.result import Result as Result
from covsis.api.result import Sample as Sample
from covsis.api.result import load as load
from covsis.api.result import save as save
from covsis.api.runner import RejectedPoint as RejectedPoint
from covsis.api.sensitivity import Sensitivity as Sensitivity
from covsis.common.errors import InputError as InputError
