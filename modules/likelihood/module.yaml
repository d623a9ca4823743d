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
    path:
      meaning: The rows are in the order of the file's covariance, which is not part of the record.
      type: str
    format:
      meaning: '"twopoint", "sacc" or "euclid"'
      type: str
    samples:
      meaning: The rows are in the order of the file's covariance, which is not part of the record.
      type: int; the keys of each item start with this name and its number
    data_sets:
      meaning: The rows are in the order of the file's covariance, which is not part of the record.
      type: int; the keys of each item start with this name and its number
    data_set:
      meaning: '[row] index into `data_sets`'
      type: int array
    sample1:
      meaning: '[row] indices into `samples`'
      type: int array
    sample2:
      meaning: '[row] indices into `samples`'
      type: int array
    bin1:
      meaning: '[row] from 1 within each sample, in the order in which the file has them'
      type: int array
    bin2:
      meaning: '[row] from 1 within each sample, in the order in which the file has them'
      type: int array
    value:
      meaning: The rows are in the order of the file's covariance, which is not part of the record.
      type: real array
    scale:
      meaning: '[row] in the file''s unit, but a mass as its log10; NaN if it stores none'
      type: real array
    scale_min:
      meaning: '[row] NaN where it stores no edges'
      type: real array
    scale_max:
      meaning: '[row] NaN where it stores no edges'
      type: real array
    window:
      meaning: '[row] index into `windows` and the column there; -1 where it stores no window'
      type: int array
    band:
      meaning: '[row] index into `windows` and the column there; -1 where it stores no window'
      type: int array
    windows:
      meaning: The rows are in the order of the file's covariance, which is not part of the record.
      type: int; the keys of each item start with this name and its number
    sources:
      meaning: the samples whose n(z) the survey took, in the order of its bins; empty if it has its own
      type: str array
    lenses:
      meaning: the samples whose n(z) the survey took, in the order of its bins; empty if it has its own
      type: str array
    window_rule:
      meaning: 'what to do about the sums of the windows: "check", "normalise" or "as_stored"'
      type: str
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
  covsis_beyond_table:
    signal:
      meaning: The part of each row's signal that comes from k beyond the end of the table of P(k).
      type: real array
  covsis_samples:
    sources:
      meaning: The galaxy samples. A lens sample is a redshift bin, or one stellar-mass bin of it (redshift slowest).
      type: int; the keys of each item start with this name and its number
    lenses:
      meaning: The galaxy samples. A lens sample is a redshift bin, or one stellar-mass bin of it (redshift slowest).
      type: int; the keys of each item start with this name and its number
    source_n_eff:
      meaning: The galaxy samples. A lens sample is a redshift bin, or one stellar-mass bin of it (redshift slowest).
      type: real array
    source_sigma_e:
      meaning: per ellipticity component
      type: real array
    lens_n_eff:
      meaning: The galaxy samples. A lens sample is a redshift bin, or one stellar-mass bin of it (redshift slowest).
      type: real array
    lens_shared:
      meaning: '[lens, lens] the density of galaxies that are in both samples; its diagonal is lens_n_eff'
      type: real array
    lens_redshift_bin:
      meaning: '[lens] the redshift bin that each sample is cut from'
      type: int array
    lens_stellar_mass:
      meaning: '[lens, 2] log10 of each sample''s limits in stellar mass, if it has any'
      type: real array
    m_covariance:
      meaning: '[source, source] of the shear calibration, if given'
      type: real array
    source_sections:
      meaning: the datablock sections that hold the sources' n(z), in turn; none if it is the survey's alone
      type: str array
    lens_sections:
      meaning: the same for the lenses
      type: str array
    z_needed:
      meaning: how far another module's tables of P(k) and distances are continued, if they end sooner
      type: real
    counted:
      meaning: the n(z) of a stellar mass function that does not count the lenses, if there is one
      type: int; the keys of each item start with this name and its number
    counted_fractions:
      meaning: '[counted] the share of its galaxies in each of those redshift bins'
      type: real array
outputs: {}
