"""Fitting SARAR, MESS and error-components models."""
