"""From held-out predictions to estimates and their uncertainty. Pure functions of arrays; nothing is fitted."""
