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
  covsis_footprints:
    area:
      meaning: '[footprint]; zero for pairs whose bins do not overlap'
      type: real array
    shared_area:
      meaning: '[footprint, footprint] the area common to two, so that "1/A" is shared_area / (area area'')'
      type: real array
    mask_power:
      meaning: '[footprint, footprint, l] Sum_m a_lm(u)* a_lm(v) for l = 0, 1, ..., if there are masks'
      type: real array
    pixel_window:
      meaning: '[2, l] the factor on each source leg and each lens leg for l = 0, 1, ..., and zero beyond'
      type: real array
    n_source:
      meaning: how many of the samples are sources; they come first
      type: int
    of_pair:
      meaning: '[sample, sample] the footprint that two galaxy samples share'
      type: int array
    with_family:
      meaning: '[2, sample] the footprint that a sample shares with SOURCE, and with LENS'
      type: int array
    cap_centre:
      meaning: '[footprint] without masks: where the centre of each cap lies along one great circle'
      type: real array
    ssc_window:
      meaning: '[footprint, footprint, l] for masks that shape the super-sample term alone: their `mask_power` over their
        own two areas. It is zero wherever that spectrum is not known'
      type: real array
outputs: {}
