# Written by `make reference` from the declarations of the options and records. Edit those.
name: covsis_likelihood
version: 0.2.0
purpose: 'The `likelihood` stage: a Gaussian likelihood, under the data file''s covariance or ours.'
interface: covsis_likelihood.py
attribution:
- The covsis developers
rules: MIT licence
cite:
- Reischke et al. 2025, arXiv:2410.06962
explanation: docs/options.md lists every option, and docs/model.md the equations.
params:
  covariance:
    meaning: '`fixed` computes our matrix once, at the values file''s starting point or where `iterate_covariance` ends. `file`
      takes the data file''s. `varying` recomputes ours at each point and adds the log-determinant. Choices: `fixed`, `file`,
      `varying`.'
    type: str
    default: fixed
  theory:
    meaning: 'Whose theory vector is fitted: that of the `filters` stage, or the one in the standard library''s sections.
      Choices: `covsis`, `standard_library`.'
    type: str
    default: covsis
  theory_section_...:
    meaning: With the standard library's theory, `theory_section_<type>` names the datablock section of one type of statistic,
      where it is not the usual one.
    type: str
    default: ''
  data:
    meaning: '`file` fits the vector in `[survey] data_file`, and is the default when there is one. Otherwise it is `mock`:
      the theory vector at the true values. Choices: `file`, `mock`.'
    type: str
    default: ''
  mock_values:
    meaning: A values file with the true values of the mock data. Those that it leaves out are the starting values.
    type: file
    default: ''
  mock_seed:
    meaning: Adds Gaussian noise to the mock data, drawn with this seed from the covariance at the truth. (at least 0)
    type: int
    default: ''
  data_sets:
    meaning: The data sets to fit. Each is named as in the data file, by its type, or by its ini section.
    type: str list
    default: all
  angle_range_...:
    meaning: '`angle_range_<data set>_<i>_<j> = low high` keeps the scales of one pair of bins from `low` to `high`, ends
      included. `angle_range_<data set>` does so for its other pairs. A data file''s names take its units.'
    type: real list
    default: ''
  cut_cross:
    meaning: Drops every pair of two different bin numbers.
    type: bool
    default: F
  cut_zeros:
    meaning: Drops the rows whose value in the data file is exactly zero.
    type: bool
    default: F
  cut_...:
    meaning: '`cut_<data set> = 1,2 1,3` drops those pairs of bins.'
    type: str list
    default: ''
  like_name:
    meaning: The name of this likelihood in `[pipeline] likelihoods` and in the datablock.
    type: str
    default: covsis
  likelihood_only:
    meaning: Leaves the covariance and its inverse out of the datablock, which saves time with a thousand rows or more. The
      `fisher` sampler needs them.
    type: bool
    default: F
inputs:
  covsis_data_file:
    '*':
      meaning: The keys are among the outputs of covsis_survey.
      type: record
  covsis_data_rows:
    '*':
      meaning: The keys are among the outputs of covsis_filters.
      type: record
  covsis_theory:
    '*':
      meaning: The keys are among the outputs of covsis_filters.
      type: record
  covsis_beyond_table:
    '*':
      meaning: The keys are among the outputs of covsis_filters.
      type: record
  covsis_samples:
    '*':
      meaning: The keys are among the outputs of covsis_survey.
      type: record
outputs: {}
