"""One state machine a file. A variant is a row of parameters in `rro_ng.registry`."""
