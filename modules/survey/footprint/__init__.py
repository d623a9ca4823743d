"""Where the survey is on the sky: areas, masks and pixels."""
