"""The nuisance fits: the only step that learns models of the outcome, the treatment and the study."""
