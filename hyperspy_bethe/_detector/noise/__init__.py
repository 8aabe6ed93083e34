"""Describe and estimate the detector's noise.

`second_differences` estimates it roughly without a fit, and `residuals` more closely after one.
"""
