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
  covsis_trispectra:
    tables:
      meaning: Each pair of channels is in one table, which covers the redshifts at which it is needed.
      type: int; the keys of each item start with this name and its number
  covsis_bispectra:
    tables:
      meaning: One table, for the connected shot noise of the complete model. Its fields are those of `MeanDensities`.
      type: int; the keys of each item start with this name and its number
  covsis_kernels:
    z:
      meaning: '[chi] redshift, transverse distance, and the weights of Int dchi'
      type: real array
    f_k:
      meaning: '[chi] redshift, transverse distance, and the weights of Int dchi'
      type: real array
    weight:
      meaning: '[chi] redshift, transverse distance, and the weights of Int dchi'
      type: real array
    matter:
      meaning: '[tracer, chi] lensing, alignments and magnification, in h/Mpc'
      type: real array
    galaxy:
      meaning: '[tracer, chi] the counts, times any linear bias, in h/Mpc'
      type: real array
    field:
      meaning: '[tracer] the field that the counts trace'
      type: int array
    mean_bias:
      meaning: '[tracer, chi] their large-scale bias'
      type: real array
  covsis_spectra:
    curved_sky:
      meaning: Angular spectra on the nodes of the spline basis in ln(l + 1/2).
      type: bool
    n_source:
      meaning: how many of the tracers have spin 2
      type: int
    ell:
      meaning: Angular spectra on the nodes of the spline basis in ln(l + 1/2).
      type: real array
    cl:
      meaning: '[tracer, tracer, l] without noise, with the spin factors and pixel windows that apply'
      type: real array
    leg_window:
      meaning: '[2, l] the factor on each source leg and each lens leg of the non-Gaussian terms'
      type: real array
    noise:
      meaning: '[tracer, tracer] white noise: sigma_e^2 / n, or n_shared / (n_i n_j)'
      type: real array
    noise_cl:
      meaning: '[tracer, tracer, l] noise that depends on l, on top of that; equal in E and B'
      type: real array
    beyond_table:
      meaning: '[tracer, tracer, l] the part of `cl` that comes from k beyond the end of the table of P(k)'
      type: real array
    mixing:
      meaning: '[tracer, tracer] the statistics are those of the maps Sum_j mixing[i, j] tracer_j'
      type: real array
    unwindowed_cl:
      meaning: '`cl` before the pixel window, where there is one'
      type: real array
    given_ranges:
      meaning: 'of the tables that have no extrapolation: the statistics must stay inside them'
      type: int; the keys of each item start with this name and its number
    cl_b:
      meaning: '[tracer, tracer, l] the B modes of the spin-2 tracers, as `cl` has their E modes; zero for the rest'
      type: real array
    leg_scale:
      meaning: '[tracer, l] what thin slices would have on each leg of a connected term, to go with exact spectra'
      type: real array
    unwindowed_cl_b:
      meaning: '`cl_b` before the pixel window, where there is one'
      type: real array
    exact_share:
      meaning: '[tracer, l] a thin slice''s exact spectrum over Limber''s, and one for other tracers'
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
  covsis_terms:
    names:
      meaning: Which terms are wanted. With the `Spectra`, this is all that the Gaussian and calibration terms need.
      type: str array
    inverse_area:
      meaning: '[footprint, footprint] the "1/A" between statistics on two footprints, in 1/sr'
      type: real array
    m_covariance:
      meaning: '[source, source] of the shear calibration, where `mult` is wanted'
      type: real array
    of_pair:
      meaning: '[tracer, tracer] the footprint of each pair, if the bins of a family differ'
      type: int array
  covsis_super_sample:
    channels:
      meaning: Cov = Sum_chi variance[u, v, chi] X X', where X = K_i K_j (response - (b_i + b_j) power) / f_K^3.
      type: int array
    response:
      meaning: '[channel, chi, l] for the listed channels; `power` is left out if there are no lenses'
      type: real array
    variance:
      meaning: '[footprint, footprint, chi] of the background mode, in (Mpc/h)^3, times the weight of dchi'
      type: real array
    power:
      meaning: '[channel, chi, l] for the listed channels; `power` is left out if there are no lenses'
      type: real array
    tide:
      meaning: '[chi, l] the response to the tide over that to the density'
      type: real array
    mean_kernel:
      meaning: '[tracer, chi] by which the mean density of a lens sample answers the background, in h/Mpc'
      type: real array
    modes:
      meaning: '[2 chi, mode] the shapes of the background''s density and tide along the line of sight'
      type: real array
    covariance:
      meaning: '[s, mode, mode] of their amplitudes, beyond Limber''s approximation'
      type: real array
    mixing:
      meaning: '[footprint, footprint, s]'
      type: real array
    model_variance:
      meaning: the `variance` that goes with that covariance
      type: real array
    exact_share:
      meaning: '[tracer, l] if any slice is thin; the greater of a pair''s two multiplies `response` and `power`'
      type: real array
  covsis_non_gaussian:
    nodes:
      meaning: One entry for each table of the `Trispectra` record, in its order.
      type: int; the keys of each item start with this name and its number
    leg_scale:
      meaning: '[tracer, l] in the complete model, the factor on each leg of a connected term, if any slice is thin'
      type: real array
  covsis_shot_noise:
    lenses:
      meaning: '[lens] the tracers that are samples of counted galaxies'
      type: int array
    level:
      meaning: '[tracer, tracer] N = n_shared / (n_i n_j), in sr'
      type: real array
    common:
      meaning: '[tracer, tracer] the tracer of the galaxies in both, where N is not zero'
      type: int array
    field:
      meaning: '[any tracer] and [any tracer, chi] its field in the `Bispectra` record, and its counts'
      type: int array
    kernel:
      meaning: '[any tracer] and [any tracer, chi] its field in the `Bispectra` record, and its counts'
      type: real array
    cl:
      meaning: '[any tracer, any tracer, l] as in the `Spectra` record'
      type: real array
    nodes:
      meaning: for the table of the `Bispectra` record, with three kernels in place of four
      type: int; the keys of each item start with this name and its number
    mean_variance:
      meaning: '[lens, lens] the covariance of the mean densities, from different galaxies in one halo'
      type: real array
    with_mean:
      meaning: '[lens, tracer, tracer, l] their covariance with the spectra, likewise'
      type: real array
  covsis_count_terms:
    signal:
      meaning: A stellar mass function, per dex, with a row for each redshift bin and mass bin, mass fastest.
      type: real array
    noise:
      meaning: '[row] its Poisson variance'
      type: real array
    one_halo:
      meaning: '[row, row] from galaxies that share a halo'
      type: real array
    response:
      meaning: '[row, chi] the X of the `SuperSample` record'
      type: real array
    bispectrum:
      meaning: '[row, tracer, tracer, l] its covariance with each spectrum measured on the same footprint'
      type: real array
    footprint:
      meaning: '[row] on which it is counted, if the lens bins differ'
      type: int array
    with_mean:
      meaning: '[row, tracer] its covariance with each lens sample''s mean density, from different galaxies in one halo'
      type: real array
    as_lens:
      meaning: what `bispectrum` gains because a counted galaxy may be one of a pair
      type: real array
    as_lens_mean:
      meaning: what `with_mean` gains because a counted galaxy may be a lens
      type: real array
    shared_noise:
      meaning: '[row, row] the Poisson covariance of different rows, if their masses overlap'
      type: real array
  covsis_triplet_counts:
    path:
      meaning: A file written by `covsis count --triplets`, and the SHA-256 of its bytes.
      type: str
    digest:
      meaning: A file written by `covsis count --triplets`, and the SHA-256 of its bytes.
      type: str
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
