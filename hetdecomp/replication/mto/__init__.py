"""The Moving to Opportunity analysis: from the restricted file to the paper's tables."""
