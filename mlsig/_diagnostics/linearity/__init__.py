"""The test that the outcome's mean is linear, and the search for what causes a rejection."""
