"""Marginalise the extrinsic parameters."""
