"""Halo occupation distributions (HODs): the base class, the published models, and how a run chooses one."""
