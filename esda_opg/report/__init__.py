"""From a DataFrame to a fitted model, its tests and a reading of them."""
