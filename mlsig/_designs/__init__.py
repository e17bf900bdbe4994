"""The designs: what the learners predict, and how their predictions correct a model's fit."""
