"""From a DataFrame to the model that it supports, as text, a page, JSON or a map."""
