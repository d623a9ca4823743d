# Written by `make reference` from the declarations of the options and records. Edit those.
name: covsis_halo_model
version: 0.2.0
purpose: 'The `halo_model` stage: how galaxies trace the matter, and the responses and trispectra of both.'
interface: covsis_halo_model.py
attribution:
- The covsis developers
rules: MIT licence
cite:
- Reischke et al. 2025, arXiv:2410.06962
- Murray, Power & Robotham 2013, arXiv:1306.6721
explanation: docs/options.md lists every option, and docs/model.md the equations.
params:
  mass_function:
    meaning: 'A fit of the hmf package. Haloes have 200 times the mean density; other fits'' masses are not converted. Watson
      and Bocquet have their published coefficients, whatever hmf''s version. Watson is the evolving fit. Choices: `Tinker10`,
      `Tinker08`, `Watson`, `Bocquet200mDMOnly`, `Bocquet200mHydro`, `PS`, `SMT`, `ST`, `Jenkins`, `Warren`, `Reed03`, `Reed07`,
      `Peacock`, `Angulo`, `AnguloBound`, `Watson_FoF`, `Crocce`, `Courtin`, `Bhattacharya`, `Pillepich`, `Manera`, `Ishiyama`.'
    type: str
    default: Tinker10
  halo_bias:
    meaning: 'Tinker et al. 2010, Sheth, Mo & Tormen 2001, Sheth & Tormen 1999 or Mo & White 1996. Choices: `Tinker10`, `SMT01`,
      `ST99`, `MW96`.'
    type: str
    default: Tinker10
  concentration:
    meaning: 'Duffy et al. 2008, Bhattacharya et al. 2013, or the same for all haloes: the values file''s `[concentration_factors]`
      are then the concentrations themselves. Choices: `Duffy08`, `Bhattacharya13`, `constant`.'
    type: str
    default: Duffy08
  rescale_bias:
    meaning: Divide the halo bias by its mass-weighted integral above 100 Msun/h, everywhere but in the matter's own two-halo
      factor. This is unphysical, and only for matching OneCovariance. It depends on the tail of the linear spectrum, so raise
      `[cosmology] k_max` to 50 with it.
    type: bool
    default: F
  one_loop:
    meaning: Add to the standard model's trispectrum the one-loop term of the long modes inside the survey. Without it, that
      model can be indefinite for near, strongly clustered lenses. The complete model always has the term.
    type: bool
    default: F
  galaxies:
    meaning: 'How lenses trace the matter: `linear_bias`, `csmf` (the conditional stellar mass function), `zheng07`, `table`
      (from `occupation_table` alone), or your own HOD as `file.py:Class` or `package.module:Class`.'
    type: str
    default: linear_bias
  counted_galaxies:
    meaning: 'With `linear_bias`: the HOD of a stellar mass function, which is `csmf` or your own class.'
    type: str
    default: ''
  bias_table:
    meaning: Tables of z and b(z), with a column for each lens sample. With `linear_bias` they stand in for `[bias_lens]`,
      and with an HOD for its large-scale bias.
    type: file list
    default: ''
  bias_section:
    meaning: 'With `linear_bias`: the section that holds `b1`, `b2`, ... By default it is the one that the pipeline''s own
      modules use, or else `[bias_lens]`.'
    type: str
    default: ''
  one_halo_damping:
    meaning: The one-halo term of an HOD's power spectra is multiplied by erf(k / this). 0 leaves it undamped. (in h/Mpc;
      at least 0)
    type: real
    default: '0.1'
  matter_power_table:
    meaning: 'Columns `z k power`: the non-linear matter spectrum, in place of the cosmology''s. (in h/Mpc, (Mpc/h)^3)'
    type: file list
    default: ''
  linear_power_table:
    meaning: The same for the linear spectrum. (in h/Mpc, (Mpc/h)^3)
    type: file list
    default: ''
  galaxy_power_table:
    meaning: Columns `z k i j power`, where 0 is the matter and 1, 2, ... are populations of lenses. (in h/Mpc, (Mpc/h)^3)
    type: file list
    default: ''
  response_table:
    meaning: 'Columns `z k i j response`: dP/d(delta_b), without the local-mean term. (in h/Mpc, (Mpc/h)^3)'
    type: file list
    default: ''
  trispectrum_table:
    meaning: 'Columns `z k q i j m n trispectrum`: the mean over angles of T(k, -k, q, -q), with i and j at k. (in h/Mpc,
      (Mpc/h)^9)'
    type: file list
    default: ''
  trispectrum_ridge_table:
    meaning: 'As saved beside a trispectrum: the part of its ridge at k = q that its grid cannot resolve.'
    type: file list
    default: ''
  occupation_table:
    meaning: 'Columns `z log10_m i centrals satellites`: the mean numbers of population i in a halo. (in Msun/h)'
    type: file list
    default: ''
  mass_observable_table:
    meaning: 'With `csmf`, columns `log10_m central satellite`: log10 of the stellar masses M_c and M_s. (in Msun/h)'
    type: file list
    default: ''
  concentration_table:
    meaning: Columns `z log10_m concentration`, in place of `concentration`. (in Msun/h)
    type: file list
    default: ''
  lens_populations:
    meaning: The number by which tables name each lens sample; 0 for none. By default, its own. (at least 0)
    type: int list
    default: ''
  extrapolation_...:
    meaning: '`extrapolation_<name>` says how `<name>_table` goes on where it does not cover the needed range. Choices: `power_law`,
      `constant`, `linear`, `zero`.'
    type: str
    default: ''
inputs:
  covsis_samples:
    '*':
      meaning: The keys are among the outputs of covsis_survey.
      type: record
outputs:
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
  covsis_trispectra:
    tables:
      meaning: Each pair of channels is in one table, which covers the redshifts at which it is needed.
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
  covsis_bispectra:
    tables:
      meaning: One table, for the connected shot noise of the complete model. Its fields are those of `MeanDensities`.
      type: int; the keys of each item start with this name and its number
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
