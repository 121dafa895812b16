"""A synthetic stand-in for the restricted Moving to Opportunity file, and its true values."""
