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
    '*':
      meaning: The keys are among the outputs of covsis_halo_model.
      type: record
  covsis_galaxy_spectra:
    '*':
      meaning: The keys are among the outputs of covsis_halo_model.
      type: record
  covsis_responses:
    '*':
      meaning: The keys are among the outputs of covsis_halo_model.
      type: record
  covsis_stellar_mass_counts:
    '*':
      meaning: The keys are among the outputs of covsis_halo_model.
      type: record
  covsis_mean_densities:
    '*':
      meaning: The keys are among the outputs of covsis_halo_model.
      type: record
  covsis_counted_lenses:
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
    sample_variance:
      meaning: '[row, row] from the background modes, if it is wanted in a run that has no super-sample term'
      type: real array
