"""Experiments on a job's decisions: assigning arms, holding the control arm, and building outcomes."""
