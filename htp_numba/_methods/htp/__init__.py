"""Half thresholding projection: the fused loop, and the two ways in which `solve` runs it."""
