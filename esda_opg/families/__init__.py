"""The tests, in folders by how they are run. All reach a result through ``procedure``."""
