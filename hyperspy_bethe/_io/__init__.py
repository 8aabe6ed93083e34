"""Reading the files of spectrometers and other programs, with one reader per format."""
