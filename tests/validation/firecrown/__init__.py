"""Firecrown fits the SACC files that covsis writes."""
