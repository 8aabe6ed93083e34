"""Take the noise off a map's fit, with what the map itself shows. See docs/low_dose.md.

`tiles` cuts a map into tiles, and `tile` takes each through these steps:

1. `shapes` learns a few shapes of each edge's fine structure, and the pixels are fitted again with
   those in place of the hats.
2. `variation` finds the few ways in which those fits really differ, with `components`. A pixel
   then pays only for these and for its elements.
3. `pooling` predicts each pixel from those that are near or alike, with `predictors` and `alike`,
   and weighs that prediction against the pixel's own fit.
"""
