# Written by `make reference` from the declarations of the options and records. Edit those.
name: covsis_output
version: 0.2.0
purpose: 'The `output` stage, `[save_covariance]` in the ini: writes the covariance and prints the closing summary.'
interface: covsis_output.py
attribution:
- The covsis developers
rules: MIT licence
cite:
- Reischke et al. 2025, arXiv:2410.06962
explanation: docs/options.md lists every option, and docs/model.md the equations.
params:
  filename:
    meaning: 'The files to write. The ending picks the format: .npz (every term, with labels), .fits (twopoint), .sacc, .hdf5
      (SACC in HDF5), .euclid.fits (the covariance of spectra, for euclidlib) or .txt (the total alone). With {n} in every
      output''s name, each point of a sweep is written.'
    type: str list
    default: output/covariance.npz
  list_file:
    meaning: 'A text file to write with a line for each element: the labels of its rows, the total and each term.'
    type: str
    default: ''
  plots:
    meaning: 'Where to draw the correlation matrix and each term''s share of the variance: a folder, a prefix that ends in
      _ or -, or T for beside the first file.'
    type: str
    default: ''
  summary:
    meaning: Print the closing summary, which costs one Cholesky factorisation.
    type: bool
    default: T
  error_report:
    meaning: Repeat the run on grids twice as fine, and report the numerical error of each term and of chi-squared.
    type: bool
    default: F
  data_vector:
    meaning: 'The data in .fits and .sacc output: those of the data file, or the theory vector. auto takes the data file''s
      if there is one. Choices: `auto`, `file`, `theory`.'
    type: str
    default: auto
  noise_seed:
    meaning: Add a Gaussian draw from the covariance, with this seed, to a theory vector written as data. (at least 0)
    type: int
    default: ''
  unmodelled_rows:
    meaning: 'What a copy of the data file does with rows that were cut or not modelled: drop them, or keep them with the
      file''s covariance and none with ours. auto keeps only data sets that the file holds to be independent. Choices: `auto`,
      `drop`, `keep`.'
    type: str
    default: auto
  theta_unit:
    meaning: 'The unit of the angles in .sacc output. The standard library''s `sacc_like` needs rad. By default a copy of
      the data file keeps its unit, and a new file is in arcmin. Choices: `arcmin`, `arcsec`, `deg`, `rad`.'
    type: str
    default: ''
  ingredients:
    meaning: A folder for the ingredients of the run, as the tables that the stages read, with an ini that names them.
    type: str
    default: ''
  ingredients_format:
    meaning: 'The format of those tables. Choices: `npz`, `txt`, `fits`.'
    type: str
    default: npz
  ingredients_harmonic_terms:
    meaning: Save the connected and super-sample terms of the angular spectra too. They can take a gigabyte.
    type: bool
    default: F
  for_firecrown:
    meaning: 'Write .sacc output as Firecrown wants it: the source before the lens, angles in arcmin, SACC''s full names for
      the data types, and no n(z) that has no data.'
    type: bool
    default: F
  onecovariance_list:
    meaning: A list file to write, in OneCovariance's columns and order.
    type: str
    default: ''
  onecovariance_matrix:
    meaning: A matrix file to write, in OneCovariance's order. With the ending .npz it is in its binary format.
    type: str
    default: ''
  onecovariance_split:
    meaning: Give the list a column for each Gaussian term, and write the matrices `_gauss`, `_nongauss` and `_SSC` too. Shear
      calibration counts as sample variance.
    type: bool
    default: T
  onecovariance_fastest:
    meaning: 'The labels that run fastest down the list: the scales, or the bins. Choices: `scales`, `bins`.'
    type: str
    default: scales
  onecovariance_cross_terms:
    meaning: F leaves the blocks between probes, and between xi+ and xi-, out of the list and zero in the matrix.
    type: bool
    default: T
  onecovariance_smf_cross_terms:
    meaning: F zeroes the blocks between the stellar mass function and the rest, in both files.
    type: bool
    default: T
  onecovariance_unlisted:
    meaning: Blocks to leave out of the list, by their names there, such as `CE_mmCB_mm`.
    type: str list
    default: ''
  onecovariance_reduced_...:
    meaning: '`onecovariance_reduced_clustering`, `_ggl` and `_lensing` list pairs, as in `1-1 1-2`. They add the matrix `_reduced`,
      of those pairs and the first shear statistic.'
    type: str list
    default: ''
  onecovariance_diagonal_lenses:
    meaning: T gives the lenses of redshift bin i the stellar-mass sample i in the list, and F the sample 1.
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
  covariance:
    '*':
      meaning: The keys are among the outputs of covsis_filters.
      type: record
  covsis_samples:
    '*':
      meaning: The keys are among the outputs of covsis_survey.
      type: record
  covsis_footprints:
    '*':
      meaning: The keys are among the outputs of covsis_survey.
      type: record
outputs: {}
