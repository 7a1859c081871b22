"""The ``esda-opg`` command."""
