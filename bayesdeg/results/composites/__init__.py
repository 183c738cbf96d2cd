"""The fits that contain fits: a blend of models, and a fit of several measures."""
