"""The Moving to Opportunity analysis: the recipe, and a synthetic stand-in for the restricted file."""
