"""SARAR(p,q), MESS(p,q) and error-components fits, exactly as the papers' tests define them."""
