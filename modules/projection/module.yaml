# Written by `make reference` from the declarations of the options and records. Edit those.
name: covsis_projection
version: 0.2.0
purpose: 'The `projection` stage: radial kernels and angular spectra.'
interface: covsis_projection.py
attribution:
- The covsis developers
rules: MIT licence
cite:
- Reischke et al. 2025, arXiv:2410.06962
explanation: docs/options.md lists every option, and docs/model.md the equations.
params:
  sky:
    meaning: '`flat` uses Bessel filters and integrals from l = 1. `curved` uses Wigner functions, sums over l, the spin factors,
      and a spherical cap where there is no mask. Choices: `flat`, `curved`.'
    type: str
    default: flat
  limber:
    meaning: F computes the linear part of the spectra exactly at low l, for the signal and the Gaussian terms.
    type: bool
    default: T
  rsd:
    meaning: Linear redshift-space distortions of the lenses. They need `limber = F`.
    type: bool
    default: F
  spin_factor:
    meaning: On the flat sky too, multiply the spectra by sqrt((l+2)(l+1)l(l-1)) / (l+1/2)^2 for each shear leg, as OneCovariance
      does. The curved sky always has it, in every term.
    type: bool
    default: F
  spectra:
    meaning: '`pipeline` takes every C(l) of this survey''s samples that an earlier module has made, for the signal and the
      Gaussian terms, and computes the other pairs. `own` computes them all. Choices: `pipeline`, `own`.'
    type: str
    default: pipeline
  shear_cl_section:
    meaning: The datablock section of the sources' C(l). By default it is found by its `sample_a` and `sample_b`.
    type: str
    default: ''
  shear_cl_bb_section:
    meaning: The same for their B modes.
    type: str
    default: ''
  ggl_cl_section:
    meaning: The same for a lens bin and a source bin.
    type: str
    default: ''
  clustering_cl_section:
    meaning: The same for two lens bins.
    type: str
    default: ''
  alignment_section:
    meaning: The section that holds the alignments, as `a`, `alpha` and `z0` or as TATT's `a1`, `alpha1` and `z_piv`; or `none`.
      By default it is the one that the pipeline's own modules use, or `[intrinsic_alignment_parameters]`.
    type: str
    default: ''
  magnification_section:
    meaning: The section that holds the slopes of the lens counts, as `s1`, ... or as `alpha_1`, ... with s = 0.4 alpha; or
      `none`. By default it is the one that the pipeline's own modules use, or `[magnification_lens]`.
    type: str
    default: ''
  cmb_lensing:
    meaning: Add the convergence of the CMB, as the last lens bin. It needs its noise, and tables to z = 1100.
    type: bool
    default: F
  cmb_lensing_noise_table:
    meaning: 'Columns `ell noise`: the reconstruction noise of the convergence. (in sr)'
    type: file list
    default: ''
  source_kernel_table:
    meaning: Tables of z and radial kernels of spin 2, a column each. They are further source bins. (in h/Mpc)
    type: file list
    default: ''
  lens_kernel_table:
    meaning: 'The same for spin 0: further lens bins. (in h/Mpc)'
    type: file list
    default: ''
  source_kernel_bins:
    meaning: The bin of each kernel. That of a survey's bin stands in for its lensing and alignments. (at least 1)
    type: int list
    default: ''
  lens_kernel_bins:
    meaning: The bin of each kernel. That of a survey's bin stands in for its n(chi), and keeps its bias. (at least 1)
    type: int list
    default: ''
  shear_cl_table:
    meaning: 'Columns `ell bin1 bin2 cl`: spectra without noise or pixel window, for any pairs of sources. (in sr)'
    type: file list
    default: ''
  ggl_cl_table:
    meaning: The same for a lens bin and a source bin, in that order. (in sr)
    type: file list
    default: ''
  clustering_cl_table:
    meaning: The same for two lens bins. (in sr)
    type: file list
    default: ''
  shear_cl_bb_table:
    meaning: The same for the B modes of two source bins. Other pairs have the pipeline's, or none. (in sr)
    type: file list
    default: ''
  shear_noise_table:
    meaning: Columns `ell bin1 bin2 noise`, in place of the white noise of any pairs of sources. (in sr)
    type: file list
    default: ''
  clustering_noise_table:
    meaning: The same for two lens bins. (in sr)
    type: file list
    default: ''
  bnt:
    meaning: Mix the source bins by the transform of Bernardeau, Nishimichi & Taruya (2014), at each point anew.
    type: bool
    default: F
  source_mixing_table:
    meaning: 'A square matrix. Every statistic is then of the mixes: source bin a is Sum_i matrix[a, i] bin i.'
    type: file list
    default: ''
  lens_mixing_table:
    meaning: The same for the lens bins.
    type: file list
    default: ''
  extrapolation_...:
    meaning: '`extrapolation_<name>` says how `<name>_table` goes on where it does not cover the needed range, and `extrapolation_cmb_lensing`
      what lies between the cosmology''s tables and the CMB. Choices: `power_law`, `constant`, `zero`, `linear_growth`.'
    type: str
    default: ''
inputs:
  covsis_galaxies:
    '*':
      meaning: The keys are among the outputs of covsis_halo_model.
      type: record
  covsis_galaxy_spectra:
    '*':
      meaning: The keys are among the outputs of covsis_halo_model.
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
      meaning: '[tracer, l] what thin slices would have on each leg of a connected term, beyond Limber''s result'
      type: real array
    unwindowed_cl_b:
      meaning: '`cl_b` before the pixel window, where there is one'
      type: real array
    exact_share:
      meaning: '[tracer, l] a thin slice''s exact spectrum over Limber''s, and one for other tracers'
      type: real array
