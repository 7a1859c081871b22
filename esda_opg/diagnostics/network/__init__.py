"""Doğan, Taşpınar and Bera's (2017) tests for social interactions with group fixed effects."""
