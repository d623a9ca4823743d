"""What a person reads after a run: the summary, the plots and the numerical error."""
