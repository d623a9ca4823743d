# Written by `make reference` from the declarations of the options and records. Edit those.
name: covsis_filters
version: 0.2.0
purpose: 'The `filters` stage: the theory vector, and the covariance wherever one is wanted.'
interface: covsis_filters.py
attribution:
- The covsis developers
rules: MIT licence
cite:
- Reischke et al. 2025, arXiv:2410.06962
explanation: docs/options.md lists every option, and docs/model.md the equations.
params:
  statistics:
    meaning: The sections that describe the statistics, in the order of rows.
    type: str list
    default: required
  split_terms:
    meaning: Keep each term as a matrix of its own. F keeps the total alone, to save memory.
    type: bool
    default: T
  ng_table:
    meaning: 'Columns `ell1 ell2 i j m n covariance`: a ready connected term of the spectra, which is only mapped to the statistics.
      Tracers count from 1, the sources first. If `[terms] include` has `ng`, that fills other blocks. (in sr^2)'
    type: file list
    default: ''
  ssc_table:
    meaning: The same for the super-sample term. (in sr^2)
    type: file list
    default: ''
  extrapolation_...:
    meaning: '`extrapolation_ng` and `extrapolation_ssc` continue those tables in l. Choices: `power_law`.'
    type: str
    default: ''
  keep_indefinite:
    meaning: Keep a total that is not positive semi-definite, unrepaired and marked, in place of refusing it. No likelihood
      takes it, and it is not written as FITS or SACC.
    type: bool
    default: F
inputs:
  covsis_mask_coupling:
    '*':
      meaning: The keys are among the outputs of covsis_survey.
      type: record
  covsis_mask_spectra:
    '*':
      meaning: The keys are among the outputs of covsis_survey.
      type: record
  covsis_data_file:
    '*':
      meaning: The keys are among the outputs of covsis_survey.
      type: record
  covsis_trispectra:
    '*':
      meaning: The keys are among the outputs of covsis_halo_model.
      type: record
  covsis_bispectra:
    '*':
      meaning: The keys are among the outputs of covsis_halo_model.
      type: record
  covsis_kernels:
    '*':
      meaning: The keys are among the outputs of covsis_projection.
      type: record
  covsis_spectra:
    '*':
      meaning: The keys are among the outputs of covsis_projection.
      type: record
  covsis_samples:
    '*':
      meaning: The keys are among the outputs of covsis_survey.
      type: record
  covsis_footprints:
    '*':
      meaning: The keys are among the outputs of covsis_survey.
      type: record
  covsis_pair_counts:
    '*':
      meaning: The keys are among the outputs of covsis_survey.
      type: record
  covsis_terms:
    '*':
      meaning: The keys are among the outputs of covsis_terms.
      type: record
  covsis_super_sample:
    '*':
      meaning: The keys are among the outputs of covsis_terms.
      type: record
  covsis_non_gaussian:
    '*':
      meaning: The keys are among the outputs of covsis_terms.
      type: record
  covsis_shot_noise:
    '*':
      meaning: The keys are among the outputs of covsis_terms.
      type: record
  covsis_count_terms:
    '*':
      meaning: The keys are among the outputs of covsis_terms.
      type: record
  covsis_triplet_counts:
    '*':
      meaning: The keys are among the outputs of covsis_survey.
      type: record
outputs:
  covsis_data_rows:
    file_row:
      meaning: 'file_row[row]: where each row of the theory vector is in the data file, from 0. It rises.'
      type: int array
  covsis_theory:
    signal:
      meaning: The record holds the theory vector, `signal`, and the labels of its rows, which `RowLabels` explains.
      type: real array
    statistic:
      meaning: the ini section, and the type of statistic
      type: str array
    type:
      meaning: the ini section, and the type of statistic
      type: str array
    bin1:
      meaning: 'from 1: lens first, else bin1 <= bin2'
      type: int array
    bin2:
      meaning: 'from 1: lens first, else bin1 <= bin2'
      type: int array
    index:
      meaning: the number of the scale in its section, from 1
      type: int array
    scale:
      meaning: theta in arcmin, l, a mode number, log10 of a stellar mass, or a redshift
      type: real array
    scale_min:
      meaning: the edges of that bin; both equal the scale where it has none
      type: real array
    scale_max:
      meaning: the edges of that bin; both equal the scale where it has none
      type: real array
    source_legs:
      meaning: '[row, 2] the source bin of each leg; 0 for a leg that is not a galaxy shear'
      type: int array
  covariance:
    signal:
      meaning: The matrix, with those of its terms that were computed and kept apart. They sum to `total`.
      type: real array
    statistic:
      meaning: the ini section, and the type of statistic
      type: str array
    type:
      meaning: the ini section, and the type of statistic
      type: str array
    bin1:
      meaning: 'from 1: lens first, else bin1 <= bin2'
      type: int array
    bin2:
      meaning: 'from 1: lens first, else bin1 <= bin2'
      type: int array
    index:
      meaning: the number of the scale in its section, from 1
      type: int array
    scale:
      meaning: theta in arcmin, l, a mode number, log10 of a stellar mass, or a redshift
      type: real array
    scale_min:
      meaning: the edges of that bin; both equal the scale where it has none
      type: real array
    scale_max:
      meaning: the edges of that bin; both equal the scale where it has none
      type: real array
    source_legs:
      meaning: '[row, 2] the source bin of each leg; 0 for a leg that is not a galaxy shear'
      type: int array
    total:
      meaning: The matrix, with those of its terms that were computed and kept apart. They sum to `total`.
      type: real array
    sva:
      meaning: The matrix, with those of its terms that were computed and kept apart. They sum to `total`.
      type: real array
    mix:
      meaning: The matrix, with those of its terms that were computed and kept apart. They sum to `total`.
      type: real array
    sn:
      meaning: The matrix, with those of its terms that were computed and kept apart. They sum to `total`.
      type: real array
    ng:
      meaning: The matrix, with those of its terms that were computed and kept apart. They sum to `total`.
      type: real array
    ssc:
      meaning: The matrix, with those of its terms that were computed and kept apart. They sum to `total`.
      type: real array
    mult:
      meaning: The matrix, with those of its terms that were computed and kept apart. They sum to `total`.
      type: real array
    indefinite:
      meaning: where the total fails, if it is not positive semi-definite and `[filters] keep_indefinite` has kept it
      type: str
  covsis_beyond_table:
    signal:
      meaning: The part of each row's signal that comes from k beyond the end of the table of P(k).
      type: real array
