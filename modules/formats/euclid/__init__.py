"""The files of Euclid's two-point tools, Heracles and euclidlib. They are read and written through astropy alone."""
