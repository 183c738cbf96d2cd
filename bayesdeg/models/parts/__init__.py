"""What models share: time scales, level transforms, stresses, parameters and priors."""
