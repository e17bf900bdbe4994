"""The one path that every fit takes, and the checks that all fits share. Start with `driver.py`."""
