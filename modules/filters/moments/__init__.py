"""The filters, integrated once against the splines in l."""
