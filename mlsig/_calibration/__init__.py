"""`mlsig.calibrate`, which measures by simulation how often tests reject a known truth."""
