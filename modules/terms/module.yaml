# Written by `make reference` from the declarations of the options and records. Edit those.
name: covsis_terms
version: 0.2.0
purpose: 'The `terms` stage: the factors from which the `filters` stage multiplies out each term of the covariance.'
interface: covsis_terms.py
attribution:
- The covsis developers
rules: MIT licence
cite:
- Reischke et al. 2025, arXiv:2410.06962
explanation: docs/options.md lists every option, and docs/model.md the equations.
params:
  include:
    meaning: 'The terms: `gaussian`, or its parts `sva` (sample variance), `mix` (mixed) and `sn` (noise); `ng` (connected
      non-Gaussian); `ssc` (super-sample); `mult` (shear calibration, which needs `[survey] source_sigma_m`). Choices: `gaussian`,
      `sva`, `mix`, `sn`, `ng`, `ssc`, `mult`.'
    type: str list
    default: gaussian ng ssc
  model:
    meaning: '`standard` is the halo-model covariance that other codes have. `complete` adds what it lacks, such as the lenses''
      connected shot noise, the survey''s own mean density, and the full super-sample term. Choices: `complete`, `standard`.'
    type: str
    default: complete
  mask_coupling:
    meaning: 'How the footprint enters the Gaussian terms: through its area (`none`); through its pair density and its longest
      modes (`pairs`); or with many more modes traced on its maps (`exact`). The default is `pairs` where `[survey]` has a
      mask and the model is `complete`, and otherwise `none`. Choices: `none`, `pairs`, `exact`.'
    type: str
    default: ''
  mask_coupling_file:
    meaning: 'With `exact`: the file from which the traces are read, or to which they are written if it is absent.'
    type: str
    default: ''
  mask_coupling_seed:
    meaning: The seed of the random fields by which the modes are traced. (at least 0)
    type: int
    default: '0'
inputs:
  covsis_galaxies:
    field:
      meaning: '[lens]; with linear bias every lens traces the matter'
      type: int array
    z:
      meaning: How each lens sample traces a field. Both biases are [lens, z], linear between nodes.
      type: real array
    kernel_bias:
      meaning: 'multiplies the lens''s radial kernel: b with linear bias, and 1 where the field holds the bias'
      type: real array
    mean_bias:
      meaning: the large-scale bias, by which the mean density in the survey answers a background mode
      type: real array
  covsis_galaxy_spectra:
    tables:
      meaning: P(k, z) of every channel but the matter's, which is the cosmology's. Absent with linear bias.
      type: int; the keys of each item start with this name and its number
  covsis_responses:
    tables:
      meaning: dP/d(delta_b) of every channel, without the local-mean term, which the `terms` stage subtracts.
      type: int; the keys of each item start with this name and its number
  covsis_stellar_mass_counts:
    z:
      meaning: The galaxies in each mass bin of a stellar mass function. Densities are in (h/Mpc)^3.
      type: real array
    density:
      meaning: '[bin, z]'
      type: real array
    biased_density:
      meaning: '[bin, z] its response to a background mode'
      type: real array
    shared_haloes:
      meaning: '[bin, bin, z] the density of ordered pairs of galaxies in one halo'
      type: real array
    bispectra:
      meaning: for each bin, the collapsed bispectrum of its counts with each channel
      type: int; the keys of each item start with this name and its number
    in_both:
      meaning: '[bin, bin, z] the density of the galaxies that lie in two bins, if any bins overlap'
      type: real array
  covsis_mean_densities:
    field:
      meaning: '[lens] as in `Galaxies`, before a user''s tables renumber the fields'
      type: int array
    z:
      meaning: How the mean density of each field varies with the haloes inside a survey. Only the complete model has it.
      type: real array
    shared_haloes:
      meaning: '[field, field, z] I^0_2(0, 0), in (Mpc/h)^3'
      type: real array
    bispectra:
      meaning: for each field, B(0, k, k) of its mean density with each channel, in (Mpc/h)^6
      type: int; the keys of each item start with this name and its number
  covsis_counted_lenses:
    field:
      meaning: '[lens] as in `MeanDensities`'
      type: int array
    z:
      meaning: What a stellar mass function has in common with the lens samples. Only the complete model has it.
      type: real array
    k:
      meaning: What a stellar mass function has in common with the lens samples. Only the complete model has it.
      type: real array
    shared_haloes:
      meaning: '[bin, field, z] the counted galaxies in the halo of one of the field''s, besides that one'
      type: real array
    meeting:
      meaning: '[meeting, 2] each bin and field whose stellar masses overlap; x are the galaxies in both'
      type: int array
    fraction:
      meaning: '[meeting, z] n_x / n_field'
      type: real array
    power:
      meaning: '[meeting, field, z, k] that fraction times the spectrum of x with each field, in (Mpc/h)^3'
      type: real array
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
outputs:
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
