"""The trials of `hyal.check`, by kind of component."""
