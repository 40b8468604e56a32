"""From files of polygons, rasters and dated tables to covariates in the frame and the region of some events."""
