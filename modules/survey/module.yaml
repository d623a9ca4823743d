# Written by `make reference` from the declarations of the options and records. Edit those.
name: covsis_survey
version: 0.2.0
purpose: 'The `survey` stage: the galaxy samples, their footprints and their pair counts.'
interface: covsis_survey.py
attribution:
- The covsis developers
rules: MIT licence
cite:
- Reischke et al. 2025, arXiv:2410.06962
explanation: docs/options.md lists every option, and docs/model.md the equations.
params:
  data_file:
    meaning: A twopoint FITS, SACC or Euclid file. It gives the rows and their order, and the n(z) unless those are given.
    type: file
    default: ''
  data_theta_unit:
    meaning: 'The unit of the angles in `data_file`, where it states none. By default a SACC file is in arcmin, or in radians
      if the standard library''s `sacc_like` fits it in this pipeline. Choices: `arcmin`, `arcsec`, `deg`, `rad`.'
    type: str
    default: ''
  data_windows:
    meaning: 'The windows of `data_file`: `check` stops if their sums are far from 1, `normalise` divides each by its sum,
      and `as_stored` takes them as they are. Choices: `check`, `normalise`, `as_stored`.'
    type: str
    default: check
  data_cmb_tracer:
    meaning: The tracer of `data_file` that is the convergence of the CMB, if the file has several or does not say.
    type: str
    default: ''
  data_mixing_matrices:
    meaning: The mixing matrices of the spectra in a Euclid `data_file`.
    type: file
    default: ''
  data_decoupled:
    meaning: The spectra in a Euclid `data_file` are unmixed, or are of the full sky.
    type: bool
    default: F
  data_shear_sign:
    meaning: 'The sign of the E mode in a Euclid `data_file`: 1 if it correlates with the density in front, else -1.'
    type: int
    default: ''
  area:
    meaning: The area of the survey. With a mask it is optional, and is checked against the mask's. (in deg^2; above 0, at
      most 41253)
    type: real
    default: ''
  source_area:
    meaning: 'The area of the sources'' footprint, if it is not `area`: one for all bins, or one for each. (in deg^2; above
      0, at most 41253)'
    type: real list
    default: ''
  lens_area:
    meaning: As `source_area`, for the lenses. (in deg^2; above 0, at most 41253)
    type: real list
    default: ''
  overlap_area:
    meaning: The area common to the sources and the lenses; 0 if they are disjoint. By default the smaller footprint lies
      in the larger. With an area for each bin, it is that of the largest of each family. (in deg^2; at least 0, at most 41253)
    type: real
    default: ''
  shear_area:
    meaning: 'In place of all the areas above: the area on which cosmic shear is measured. Give one, or one for each pair
      of bins in the order of the rows. These footprints lie within one another. (in deg^2; above 0, at most 41253)'
    type: real list
    default: ''
  ggl_area:
    meaning: As `shear_area`, for galaxy-galaxy lensing. (in deg^2; above 0, at most 41253)
    type: real list
    default: ''
  clustering_area:
    meaning: As `shear_area`, for clustering. (in deg^2; above 0, at most 41253)
    type: real list
    default: ''
  mask:
    meaning: A HEALPix FITS map of the observed share of each pixel, or a text table of l and (2l + 1) C_l of one.
    type: file
    default: ''
  source_mask:
    meaning: 'The sources'' mask, if it is not `mask`: one for all bins, or one for each.'
    type: file list
    default: ''
  lens_mask:
    meaning: As `source_mask`, for the lenses.
    type: file list
    default: ''
  source_weight_map:
    meaning: 'For varying depth: a map of the summed weight of the sources in each pixel, in any normalisation. Give one for
      all bins, or one for each.'
    type: file list
    default: ''
  lens_weight_map:
    meaning: As `source_weight_map`, for the lenses.
    type: file list
    default: ''
  source_noise_map:
    meaning: As `source_weight_map`, for the summed weight^2 sigma_e^2. By default it is the weight map.
    type: file list
    default: ''
  lens_noise_map:
    meaning: As `source_noise_map`, for the summed weight^2 of the lenses.
    type: file list
    default: ''
  shear_ssc_mask:
    meaning: A map or a spectrum, as for `mask`, that shapes the super-sample term of cosmic shear alone. The area stays the
      stated one, and the pair counts stay ideal.
    type: file
    default: ''
  ggl_ssc_mask:
    meaning: As `shear_ssc_mask`, for galaxy-galaxy lensing.
    type: file
    default: ''
  clustering_ssc_mask:
    meaning: As `shear_ssc_mask`, for clustering and the stellar mass function.
    type: file
    default: ''
  pixel_window_nside:
    meaning: 'For statistics measured on HEALPix maps: their N_side, whose pixel window smooths the fields. (at least 8, at
      most 16384)'
    type: int
    default: ''
  source_nz:
    meaning: 'Text files of the sources'' n(z): z, then a column for each bin.'
    type: file list
    default: ''
  source_z_is:
    meaning: 'Where z lies in each histogram bin of `source_nz`. Choices: `centre`, `center`, `left`, `right`.'
    type: str
    default: centre
  source_sample:
    meaning: The name of the sources' n(z) in `data_file` or in the datablock (nz_<name>). Several give bins in turn.
    type: str list
    default: ''
  source_nz_section:
    meaning: The datablock section of each `source_sample`, where the options of the module that loads it do not say.
    type: str list
    default: ''
  source_parent:
    meaning: 'For forecasts: z0, alpha and beta of the parent distribution z^alpha exp[-(z/z0)^beta]. (at least 0)'
    type: real list
    default: ''
  source_photoz_scatter:
    meaning: 'For forecasts: the Gaussian photo-z scatter, divided by 1 + z. By default there is none. (at least 0)'
    type: real
    default: ''
  source_z_edges:
    meaning: 'For forecasts: the edges of the bins in photo-z. (at least 0)'
    type: real list
    default: ''
  source_equal_bins:
    meaning: 'For forecasts: this many equally populated bins, between the two `source_z_edges` if those are given. (at least
      1, at most 200)'
    type: int
    default: ''
  source_n_eff:
    meaning: The effective density of each source bin. (in arcmin^-2; above 0)
    type: real list
    default: ''
  source_n_eff_file:
    meaning: 'A file in place of `source_n_eff`: a list, or a column `n_eff`.'
    type: file
    default: ''
  source_parent_n_eff:
    meaning: 'For forecasts, in place of `source_n_eff`: the density of the whole parent, shared among the bins. (in arcmin^-2;
      above 0)'
    type: real
    default: ''
  source_sigma_e:
    meaning: 'The dispersion of one ellipticity component: one for all source bins, or one for each. (above 0)'
    type: real list
    default: ''
  source_sigma_e_file:
    meaning: 'A file in place of `source_sigma_e`: a list, or a column `sigma_e`.'
    type: file
    default: ''
  source_sigma_m:
    meaning: 'The uncertainty of the multiplicative shear calibration: one for all source bins, or one for each. (at least
      0, at most 1)'
    type: real list
    default: ''
  source_sigma_m_file:
    meaning: 'A file in place of `source_sigma_m`: a list, or a column `sigma_m`.'
    type: file
    default: ''
  source_m_correlation:
    meaning: The correlation between the calibration errors of any two bins. (at least -1, at most 1)
    type: real
    default: '1'
  source_m_covariance:
    meaning: A text file of the covariance matrix of the calibration errors, in place of `source_sigma_m`.
    type: file
    default: ''
  lens_nz:
    meaning: 'Text files of the lenses'' n(z): z, then a column for each bin.'
    type: file list
    default: ''
  lens_z_is:
    meaning: 'Where z lies in each histogram bin of `lens_nz`. Choices: `centre`, `center`, `left`, `right`.'
    type: str
    default: centre
  lens_sample:
    meaning: As `source_sample`, for the lenses.
    type: str list
    default: ''
  lens_nz_section:
    meaning: As `source_nz_section`, for the lenses.
    type: str list
    default: ''
  lens_parent:
    meaning: As `source_parent`, for the lenses. (at least 0)
    type: real list
    default: ''
  lens_photoz_scatter:
    meaning: As `source_photoz_scatter`, for the lenses. (at least 0)
    type: real
    default: ''
  lens_z_edges:
    meaning: As `source_z_edges`, for the lenses. (at least 0)
    type: real list
    default: ''
  lens_equal_bins:
    meaning: As `source_equal_bins`, for the lenses. (at least 1, at most 200)
    type: int
    default: ''
  lens_n_eff:
    meaning: The density of each lens sample. (in arcmin^-2; above 0)
    type: real list
    default: ''
  lens_n_eff_file:
    meaning: 'A file in place of `lens_n_eff`: a list, or a column `n_eff`.'
    type: file
    default: ''
  lens_parent_n_eff:
    meaning: As `source_parent_n_eff`, for the lenses. (in arcmin^-2; above 0)
    type: real
    default: ''
  lens_stellar_mass_...:
    meaning: '`lens_stellar_mass_edges` cuts every redshift bin into stellar-mass bins, and `lens_stellar_mass_edges_<i>`
      cuts bin i alone. For gaps or overlaps, `lens_stellar_mass_limits` and `lens_stellar_mass_limits_<i>` list the lower
      and upper limit of each piece in turn. Each piece is a lens sample, numbered with the mass fastest. (in log10 of the
      stellar mass; above 0, at most 16)'
    type: real list
    default: ''
  lens_shared:
    meaning: 'Lens samples with galaxies in common: `1-3:0.5` gives samples 1 and 3 a shared density of 0.5 arcmin^-2.'
    type: str list
    default: ''
  counted_nz:
    meaning: 'For a stellar mass function of a sample of its own, in place of the lenses: text files of z, and then a column
      for each redshift bin. It lies on the lenses'' footprint.'
    type: file list
    default: ''
  counted_z_is:
    meaning: 'Where z lies in each histogram bin of `counted_nz`. Choices: `centre`, `center`, `left`, `right`.'
    type: str
    default: centre
  counted_fractions:
    meaning: The share of that sample in each of its redshift bins, if there are several. (above 0)
    type: real list
    default: ''
  shear_pair_counts:
    meaning: 'Files of measured source pair counts, with {i} and {j} for the bins: theta in arcmin first, the count last.'
    type: str
    default: ''
  ggl_pair_counts:
    meaning: As `shear_pair_counts`, for lens sample {i} and source bin {j}.
    type: str
    default: ''
  clustering_pair_counts:
    meaning: As `shear_pair_counts`, for two lens samples.
    type: str
    default: ''
  auto_pairs_counted:
    meaning: 'Whether the files count each pair within one bin in both orders, or once. Choices: `twice`, `once`.'
    type: str
    default: twice
  shear_triplet_counts:
    meaning: 'A file from `covsis count --triplets`: the mixed term of xi+ and xi- then has the real footprint and depth.'
    type: file
    default: ''
inputs: {}
outputs:
  covsis_mask_coupling:
    method:
      meaning: '`pairs` or `exact`; or `none`, where the record only serves to say what `pairs` would change'
      type: str
    by_default:
      meaning: whether the user left the method open
      type: bool
    origin:
      meaning: what the footprint is known from, in words
      type: str
    n_source:
      meaning: how many of the samples are sources; the lenses follow them
      type: int
    area:
      meaning: '[sample]'
      type: real array
    cell:
      meaning: '[sample, sample]'
      type: int array
    theta:
      meaning: The footprint as the Gaussian terms see it. A *cell* stands for the ordered pairs of samples that lie alike.
      type: real array
    shapes:
      meaning: '[shape, 4, theta] PAIRS, SIGNAL, MIXED and NOISE, each over its value at theta = 0'
      type: real array
    shape_of_cell:
      meaning: '[cell]'
      type: int array
    signal_weight:
      meaning: of w_i w_j w_m w_n
      type: real array
    mixed_weight:
      meaning: of sqrt(v_i v_m) w_j w_n, in which the first legs carry the noise
      type: real array
    noise_weight:
      meaning: of sqrt(v_i v_j v_m v_n)
      type: real array
    connected_weight:
      meaning: as `signal_weight`, for maps in which small holes only thin the galaxies
      type: real array
    maps:
      meaning: one entry if the footprint is a map, and otherwise none
      type: int; the keys of each item start with this name and its number
    file:
      meaning: where the traces of `exact` are kept, and the seed of their random fields
      type: str
    seed:
      meaning: where the traces of `exact` are kept, and the seed of their random fields
      type: int
    for_b_modes:
      meaning: one more if band powers of masked maps hold B modes. Its `last_mode` is the highest l that it serves
      type: int; the keys of each item start with this name and its number
  covsis_mask_spectra:
    n_source:
      meaning: What band powers of masked maps need. `n_source` and `area` are as in `MaskCoupling`.
      type: int
    area:
      meaning: What band powers of masked maps need. `n_source` and `area` are as in `MaskCoupling`.
      type: real array
    of_pair:
      meaning: '[sample, sample] which of the spectra is that of two samples'
      type: int array
    spectra:
      meaning: '[spectrum, l] Sum_m a_lm(w_i)* a_lm(w_j) for l = 0, 1, ..., over Int dOmega w_i w_j'
      type: real array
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
  covsis_pair_counts:
    ratios:
      meaning: Pairs with no entry have the ideal count. The section is absent if all have.
      type: int; the keys of each item start with this name and its number
  covsis_triplet_counts:
    path:
      meaning: A file written by `covsis count --triplets`, and the SHA-256 of its bytes.
      type: str
    digest:
      meaning: A file written by `covsis count --triplets`, and the SHA-256 of its bytes.
      type: str
