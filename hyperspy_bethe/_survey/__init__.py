"""The survey stage: which edges are there, where, and of what shape?

It takes what the detector stage measured, makes every automatic choice on the means of the sampled
pixels, and gives fits that are ready for the readout. `survey.survey` is its entry.
"""
