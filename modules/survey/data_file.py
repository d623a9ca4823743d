"""The survey's data file, completed with what the options say about it."""

import dataclasses
from pathlib import Path

from covsis.common.errors import OptionError
from covsis.common.records.data_file import EUCLID, DataFile
from covsis.formats.data_files.angle_units import with_unit
from covsis.formats.data_files.reading import read_data_file, reading, with_cmb_map
from covsis.formats.euclid.mixing import with_mixing_matrices
from covsis.formats.euclid.spectra import read_spectra, with_shear_sign
from covsis.formats.euclid.tables import read_tables
from covsis.survey.options import SurveyOptions

EUCLID_OPTIONS = ("data_mixing_matrices", "data_decoupled", "data_shear_sign")
FILE_OPTIONS = ("data_theta_unit", "data_windows", "data_cmb_tracer", *EUCLID_OPTIONS)


def read_survey_data(options: SurveyOptions, sacc_like: str | None) -> DataFile | None:
    """Read `data_file`, if there is one. `sacc_like` is the section of that module, if it fits the same file."""
    given = [name for name in FILE_OPTIONS if getattr(options, name) != getattr(SurveyOptions, name)]
    if not options.data_file:
        if given:
            raise OptionError(f"{given[0]} has no effect without data_file.")
        return None
    data = with_unit(read_data_file(options.data_file), options.data_theta_unit, sacc_like)
    if options.data_cmb_tracer:
        data = with_cmb_map(data, options.data_cmb_tracer)
    if "data_windows" in given and (data.format == EUCLID or not data.windows):
        raise OptionError(f"data_windows is for SACC files with tables of weights, and '{data.path}' is none.")
    if data.format == EUCLID:
        return _euclid(options, data)
    if idle := [name for name in given if name in EUCLID_OPTIONS]:
        raise OptionError(f"{idle[0]} is for Euclid's files, and '{data.path}' is {data.format}. Remove it.")
    return dataclasses.replace(data, window_rule=options.data_windows)


def _euclid(options: SurveyOptions, data: DataFile) -> DataFile:
    """Nothing in such a file says whether the mask has been taken out of its spectra, so the user must."""
    if bool(options.data_mixing_matrices) == options.data_decoupled:
        raise OptionError(
            f"data_mixing_matrices: give either the mixing matrices of the spectra in '{data.path}', or else "
            "data_decoupled = T if those are unmixed or of the full sky."
        )
    if options.data_shear_sign not in (None, 1, -1):
        raise OptionError("data_shear_sign must be 1 or -1.")
    if path := options.data_mixing_matrices:
        spectra = read_spectra(Path(data.path))
        with reading(path):
            data = with_mixing_matrices(data, spectra, read_tables(path))
    return dataclasses.replace(with_shear_sign(data, options.data_shear_sign), window_rule="as_stored")
