# Written by `make reference` from the declarations of the options and records. Edit those.
name: covsis_cosmology
version: 0.2.0
purpose: 'The `cosmology` stage: CAMB''s distances, growth and spectra, in the sections of the CosmoSIS standard library.'
interface: covsis_cosmology.py
attribution:
- The covsis developers
rules: MIT licence
cite:
- Lewis, Challinor & Lasenby 2000, arXiv:astro-ph/9911177
explanation: docs/options.md lists every option, and docs/model.md the equations.
params:
  nonlinear:
    meaning: 'The non-linear matter spectrum: a version of HMcode (`mead...`), a version of halofit, or `linear` for none.
      Choices: `mead2020`, `mead2020_feedback`, `mead2016`, `mead2015`, `takahashi`, `casarini`, `bird`, `original`, `peacock`,
      `halomodel`, `linear`.'
    type: str
    default: mead2020
  k_max:
    meaning: The largest wavenumber that CAMB solves for; later stages continue the spectra as power laws. The default is
      enough for a covariance. The theory vector of xi- below 5 arcmin needs about 100. (in 1/Mpc; at least 1, at most 1000)
    type: real
    default: '10'
  z_max:
    meaning: The largest redshift of the distances and spectra. It must cover every n(z); CMB lensing needs 1100. (at least
      0.1, at most 1100)
    type: real
    default: '6.2'
inputs:
  cosmological_parameters:
    h0:
      meaning: the expansion rate, as H0/100 or as H0 in km/s/Mpc
      type: real
      default: null
    hubble:
      meaning: the expansion rate, as H0/100 or as H0 in km/s/Mpc
      type: real
      default: null
    omega_b:
      meaning: the baryon density
      type: real
      default: null
    ombh2:
      meaning: the baryon density
      type: real
      default: null
    omega_m:
      meaning: the density of all matter with neutrinos, or of cold dark matter
      type: real
      default: null
    ommh2:
      meaning: the density of all matter with neutrinos, or of cold dark matter
      type: real
      default: null
    omega_c:
      meaning: the density of all matter with neutrinos, or of cold dark matter
      type: real
      default: null
    omch2:
      meaning: the density of all matter with neutrinos, or of cold dark matter
      type: real
      default: null
    sigma_8:
      meaning: the amplitude; s_8 is sigma_8 (omega_m / 0.3)^0.5
      type: real
      default: null
    s_8:
      meaning: the amplitude; s_8 is sigma_8 (omega_m / 0.3)^0.5
      type: real
      default: null
    a_s:
      meaning: the amplitude; s_8 is sigma_8 (omega_m / 0.3)^0.5
      type: real
      default: null
    log1e10as:
      meaning: the amplitude; s_8 is sigma_8 (omega_m / 0.3)^0.5
      type: real
      default: null
    n_s:
      meaning: the spectral index, at 0.05/Mpc
      type: real
      default: null
    omega_k:
      meaning: the curvature, or the density of dark energy
      type: real
      default: 0.0
    omega_lambda:
      meaning: the curvature, or the density of dark energy
      type: real
      default: 0.0
    w:
      meaning: the equation of state of dark energy today
      type: real
      default: -1.0
    wa:
      meaning: 'its slope: w(a) = w + wa (1 - a)'
      type: real
      default: 0.0
    mnu:
      meaning: the sum of the neutrino masses, in eV
      type: real
      default: 0.0
    num_massive_neutrinos:
      meaning: the number of neutrino species that share that mass
      type: real
      default: 1
    nnu:
      meaning: the effective number of neutrino species
      type: real
      default: 3.044
    neff:
      meaning: the effective number of neutrino species
      type: real
      default: 3.044
    tcmb:
      meaning: the temperature of the CMB, in K
      type: real
      default: 2.7255
    tau:
      meaning: the optical depth of reionisation
      type: real
      default: 0.054
  halo_model_parameters:
    a:
      meaning: the concentration amplitude of mead2015 and mead2016
      type: real
      default: 3.13
    eta0:
      meaning: the halo bloating of mead2015 and mead2016
      type: real
      default: 0.603
    logt_agn:
      meaning: log10 of the AGN temperature of mead2020_feedback, in K
      type: real
      default: 7.8
outputs:
  cosmological_parameters:
    omega_m:
      meaning: These, and every other name of each parameter.
      type: real
    sigma_8:
      meaning: These, and every other name of each parameter.
      type: real
    s_8:
      meaning: These, and every other name of each parameter.
      type: real
    h0:
      meaning: These, and every other name of each parameter.
      type: real
    omega_k:
      meaning: These, and every other name of each parameter.
      type: real
  distances:
    z:
      meaning: Redshift from 0, and scale factor.
      type: real
    a:
      meaning: Redshift from 0, and scale factor.
      type: real
    d_c:
      meaning: Radial, transverse, angular-diameter and luminosity distances, in Mpc.
      type: real
    d_m:
      meaning: Radial, transverse, angular-diameter and luminosity distances, in Mpc.
      type: real
    d_a:
      meaning: Radial, transverse, angular-diameter and luminosity distances, in Mpc.
      type: real
    d_l:
      meaning: Radial, transverse, angular-diameter and luminosity distances, in Mpc.
      type: real
    h:
      meaning: H/c, in 1/Mpc.
      type: real
    zstar:
      meaning: The redshift of last scattering, and the radial distance to it in Mpc.
      type: real
    chistar:
      meaning: The redshift of last scattering, and the radial distance to it in Mpc.
      type: real
    rs_zdrag:
      meaning: The sound horizon at the drag epoch in Mpc, and the age in Gyr.
      type: real
    age:
      meaning: The sound horizon at the drag epoch in Mpc, and the age in Gyr.
      type: real
  growth_parameters:
    z:
      meaning: Growth on the scale of 8 Mpc/h; d_z is 1 today.
      type: real
    d_z:
      meaning: Growth on the scale of 8 Mpc/h; d_z is 1 today.
      type: real
    f_z:
      meaning: Growth on the scale of 8 Mpc/h; d_z is 1 today.
      type: real
    sigma_8:
      meaning: Growth on the scale of 8 Mpc/h; d_z is 1 today.
      type: real
    fsigma_8:
      meaning: Growth on the scale of 8 Mpc/h; d_z is 1 today.
      type: real
  matter_power_lin:
    z:
      meaning: The linear P[z, k] in (Mpc/h)^3, with k in h/Mpc.
      type: real
    k_h:
      meaning: The linear P[z, k] in (Mpc/h)^3, with k in h/Mpc.
      type: real
    p_k:
      meaning: The linear P[z, k] in (Mpc/h)^3, with k in h/Mpc.
      type: real
  matter_power_nl:
    z:
      meaning: The non-linear P[z, k] in (Mpc/h)^3, with k in h/Mpc.
      type: real
    k_h:
      meaning: The non-linear P[z, k] in (Mpc/h)^3, with k in h/Mpc.
      type: real
    p_k:
      meaning: The non-linear P[z, k] in (Mpc/h)^3, with k in h/Mpc.
      type: real
