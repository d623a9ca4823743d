"""The haloes: how many there are, their profiles, and the integrals over their masses."""
