"""Stands in for the standard library's cosebis_like, which keeps a dictionary and writes no theory vector."""

import itertools

import numpy as np
from astropy.io import fits
from cosmosis.datablock import option_section


def setup(options):
    with fits.open(options[option_section, "data_file"]) as file:
        data, matrix = np.array(file["En"].data["VALUE"], float), np.array(file["COVMAT"].data, float)
    names = {"like_name": "cosebis", "theory_section": "cosebis"}
    return {"data": data, "covariance": matrix, "inv_covariance": np.linalg.inv(matrix)} | names


def execute(block, config):
    pairs = itertools.combinations_with_replacement(range(1, int(block["cosebis", "nbin_a"]) + 1), 2)
    residuals = np.concatenate([block["cosebis", f"bin_{j}_{i}"] for i, j in pairs]) - config["data"]
    block["data_vector", "cosebis_chi2"] = chi2 = float(residuals @ config["inv_covariance"] @ residuals)
    block["likelihoods", "cosebis_like"] = -chi2 / 2
    return 0
