"""The results stage: what follows from the records of a fit.

It gives estimates with their errors, means of regions, printed tables and files. It fits nothing
itself: what a result did not keep, it asks of the readout stage through `refits`. Of the writers,
`file` saves a result that can be loaded again, and `export` writes CSV and TIFF for other programs.
"""
